"""A generator of whole models, and a reference that judges rocc's answers to them.

`recipes` draws the features, and `building` makes a `Spec` of them. `worlds` and `reference` solve a spec on a grid of
outcomes, and import nothing from rocc. `judge` sets rocc's claims against that, and `hunt` runs many and shrinks those
that fail. Run it as `python tests/generator/hunt.py`.
"""
