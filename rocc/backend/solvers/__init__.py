"""Conic program to solution: one file for each back end, and the driver that chooses, checks and retries."""
