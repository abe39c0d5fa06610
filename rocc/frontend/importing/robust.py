"""The model of an MPS or LP file: as it stands, or with coefficients that vary."""

from __future__ import annotations

from collections.abc import Sequence

from rocc.frontend.importing.draft import Draft, number
from rocc.frontend.importing.linear import LinearProgram
from rocc.frontend.importing.skeleton import Skeleton

_VARIATION = """\
# Each coefficient of an inequality that is not a whole number varies by the share `vary`: it is a + vary * |a| * z.
# `budget` limits the 1-norm of each row's z, and `radius` its 2-norm.
param vary = {vary};
param budget = inf;
param radius = inf;
set Uncertain = {{(i, j) for (i, j) in Entries if i in Inequalities and a[i, j] != floor(a[i, j])}};
set UncertainRows = {{i for (i, j) in Uncertain}};
random z[Uncertain] in [-1, 1];
ambiguity {{
    norm1(z[i, j] for (i, j) in Uncertain) <= budget for i in UncertainRows;
    norm2(z[i, j] for (i, j) in Uncertain) <= radius for i in UncertainRows;
}}"""


def write_linear(draft: Draft, sources: Sequence[str], program: LinearProgram, vary: float | None) -> None:
    """Write the model of a linear program, whose coefficients may vary by a share."""
    skeleton = Skeleton(draft, program)
    skeleton.add_title(sources)
    skeleton.add_data()
    swings = []
    if vary is not None:
        draft.add(_VARIATION.format(vary=number(vary)))
        swings = [group.total("vary * abs(a[i, j]) * z[i, j]", "Uncertain") for group in skeleton.groups]
    skeleton.add_decisions()
    skeleton.add_rows(in_inequalities=swings)
    skeleton.add_objective()


def uncertain(program: LinearProgram) -> list[tuple[str, str]]:
    """The coefficients that the model lets vary."""
    rows = program.rows
    return [(i, j) for (i, j), value in program.matrix.items() if value % 1 and rows[i].lower != rows[i].upper]
