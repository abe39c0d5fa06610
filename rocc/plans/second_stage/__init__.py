"""The second stage of a model, with its `var`s fixed: its cost, and its best decisions."""
