"""The model as arrays: bi-affine expressions, their columns and atoms, and what is known of the factors."""
