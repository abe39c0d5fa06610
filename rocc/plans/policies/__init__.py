"""Policies: the recourse as a function of the outcome. `base` has their interface."""
