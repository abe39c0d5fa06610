"""The syntax tree and data to the IR: names, index sets and curvature, an array at a time."""
