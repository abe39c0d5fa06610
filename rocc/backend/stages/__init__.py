"""The one engine for stage problems: linear programs that are solved at many outcomes. Nothing here knows of models.

`problem` defines a stage problem. For a last stage at one state, `solver` is the way in: `block` solves many outcomes
together, by `bunching` or `stacked` in one program. A stage with a future is `linked`, and `with_cuts` solves it at
many states, by `cut_simplex` or `in_turn`. `workers` spreads either over cores or a cluster.
"""
