"""A solved model under its own names: as values, text, JSON and CSV."""
