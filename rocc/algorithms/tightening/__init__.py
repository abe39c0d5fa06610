"""Tighter methods, tried from cheap to dear until the bracket closes. `ladder` lists them."""
