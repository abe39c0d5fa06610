"""Probability laws, one class each. `base` says what a law must provide, and `catalogue` lists them."""
