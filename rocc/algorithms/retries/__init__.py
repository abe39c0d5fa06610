"""Other ways to solve a model whose answer was refuted, or missed the solver's check."""
