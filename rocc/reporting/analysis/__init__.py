"""Reasons to trust an answer, or not: explain, verify, diagnose and simulate."""
