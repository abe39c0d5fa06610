"""Column-and-constraint generation (Zeng and Zhao): solve on a few outcomes, and add those that are worst."""

GENERATING = "generating outcomes"  # the `method` of its plans in the JSON
