"""Try to refute an answer, by evaluating the model as elaborated. Nothing here uses a pass or a lowering.

Outcomes and distributions may be suggested by any means, as each is checked against the facts before it counts.
"""
