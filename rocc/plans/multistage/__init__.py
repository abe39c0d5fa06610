"""A model as a sequence of stage problems, found from the model as written.

`linear_form` reads it as one linear program with random coefficients, and `timing` gives each column its stage.
`states` finds the fewest numbers that link each stage to the past, and `staging` cuts the program along them.
`lattice` lists each stage's outcomes. `approximations` and `partition` have the forms that a cost-to-go can take, and
`policy` follows them.
"""
