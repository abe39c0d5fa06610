"""From a `Model` to a conic program: the passes, the bounds on risk measures, and the lowering."""
