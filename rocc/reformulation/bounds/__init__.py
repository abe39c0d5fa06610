"""Upper bounds on worst cases, expectations and tails: one file for each kind of fact, and their unification."""
