"""The Python interface. The command line uses this package, and nothing beneath it."""
