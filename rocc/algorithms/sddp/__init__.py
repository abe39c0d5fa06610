"""Stochastic dual dynamic programming (Pereira and Pinto), for models with many stages.

`training` builds cuts, whose value is the lower bound. The upper bound is proven by `inner_approximation`, or estimated
by `simulation`. `search` alternates the two until they meet, and `algorithm` says when it runs.
"""
