"""Conic programs and what takes them: solvers, the engine for stage problems, and file formats."""
