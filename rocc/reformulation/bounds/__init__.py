"""Upper bounds on worst cases, expectations and tails: one file for each kind of knowledge, and their unification."""
