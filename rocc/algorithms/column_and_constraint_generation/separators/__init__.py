"""Separation oracles: each finds outcomes that a master problem lacks."""
