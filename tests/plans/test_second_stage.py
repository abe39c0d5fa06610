"""The best recourse at new outcomes, against SciPy's linear programs."""

import numpy as np
import pytest
from helpers import listed
from scipy.optimize import linprog

import rocc
from rocc.plans.second_stage.optimal_recourse import OptimalRecourse

MODEL = """
set J = 1..4; set R = 1..3;
param W[R, J] = {W}; param q[J] = {q}; param uy[J] = {uy}; param ur[R] = {ur}; param uz[R] = {uz};
random zeta[r in R] in [0, 10 * uz[r]];
var x in [1, 1];
recourse v[j in J] in [0, 3 * uy[j]];
subject to meet[r in R]: ur[r] * (x + sum(W[r, j] * v[j] / uy[j] for j in J)) >= ur[r] * zeta[r] / uz[r];
minimize total: {uo} * (sum(q[j] * v[j] / uy[j] for j in J) + max(v[1] / uy[1] - 3 + norm2(x, 0.5), 0));
"""


@pytest.mark.parametrize("seed", range(6))
def test_each_outcome_gets_its_best_recourse_in_any_units(seed):
    rng = np.random.default_rng(seed)
    matrix, costs = rng.integers(0, 3, (3, 4)) + np.eye(3, 4), rng.uniform(0.5, 3, 4)
    units = {name: 10 ** rng.uniform(-8, 8, size) for name, size in {"uy": 4, "ur": 3, "uz": 3, "uo": None}.items()}
    model = rocc.loads(
        MODEL.format(W=listed(matrix), q=listed(costs), **{n: listed(u) for n, u in units.items()})
    ).task.model
    x = np.where(model.columns.is_plain(), 0, np.nan)
    x[0] = x[model.variables] = 1
    outcomes = rng.uniform(0, 4 * matrix.sum(axis=1), (40, 3))
    found = OptimalRecourse(model, x)(np.vstack([np.ones(40), (outcomes * units["uz"]).T])).T / units["uy"]

    rows, kink = np.block([[-matrix, np.zeros((3, 1))], [1, 0, 0, 0, -1]]), 3 - np.hypot(1, 0.5)
    best = [linprog([*costs, 1], rows, [*(1 - z), kink], bounds=[(0, 3)] * 4 + [(0, None)]) for z in outcomes]
    assert {each.status for each in best} == {0, 2}
    for z, y, each in zip(outcomes, found, best, strict=True):
        # What cannot be met is missed by no more than it must be.
        assert (matrix @ y + 1 >= np.minimum(z, 1 + 3 * matrix.sum(axis=1)) - 1e-5).all()
        if each.status == 0:
            assert costs @ y + max(y[0] - kink, 0) == pytest.approx(each.fun, abs=1e-7)
