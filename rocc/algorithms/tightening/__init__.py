"""The refinements that `tighten` tries, and `bracketed`, which starts a bracket. `registry` gives their order."""
