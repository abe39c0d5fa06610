"""Conic program to file."""
