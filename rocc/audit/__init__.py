"""Try to refute an answer, by evaluating the model as elaborated. No reformulation is trusted here.

Outcomes and distributions may be suggested by any means, as each is checked against the facts before it counts.
"""
