"""From families of affine expressions to the rows and cones of a program."""
