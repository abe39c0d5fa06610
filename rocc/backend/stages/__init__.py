"""The one engine for stage problems: linear programs that are solved at many outcomes. Nothing here knows of models.

`problem` defines a stage problem, and `solver` is the way in. `block` solves many outcomes together, by `bunching` or
`stacked` in one program, and `workers` spreads blocks over cores or a cluster.
"""
