"""Files and Python objects to keyed tables."""
