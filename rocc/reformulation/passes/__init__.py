"""Rewrites of the IR. Each is a pure function of a model, which records what it did in a trace."""
