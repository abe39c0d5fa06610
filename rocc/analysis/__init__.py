"""Reasons to trust an answer, or not: explain, verify, diagnose, simulate, and the checks of `expect`."""
