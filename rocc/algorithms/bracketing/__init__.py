"""Bounds on the true optimum from the other side, from outcomes and distributions that fit the facts."""
