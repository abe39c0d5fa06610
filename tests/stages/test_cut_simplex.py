"""The batched simplex method with cuts, against SciPy."""

import numpy as np
import pytest
from scipy.optimize import linprog

from rocc.backend.stages import with_cuts
from rocc.backend.stages.linked import Cuts, LinkedStage
from rocc.backend.stages.problem import Terms

ROWS, COLUMNS, STATES, FACTORS = 4, 7, 2, 3


def terms(dense):
    factor, row, column = np.nonzero(dense)
    return Terms(row, factor, column, dense[factor, row, column])


@pytest.mark.parametrize("is_dense", [True, False])
@pytest.mark.parametrize("seed", range(8))
def test_values_slopes_and_rays(seed, is_dense, monkeypatch):
    monkeypatch.setattr(with_cuts, "_MOST_ORDER", 99 if is_dense else 0)
    rng = np.random.default_rng(seed)
    matrix, links, cost = (
        rng.normal(size=(FACTORS, *shape)).round(1) for shape in ((ROWS, COLUMNS), (ROWS, STATES + 1), (1, COLUMNS))
    )
    matrix[1:] *= 0.2 * (seed % 2)
    cost[1:] *= 0.2 * (seed // 2 % 2)
    lower, upper, equal = (
        np.array([-np.inf, 0, -1, 0, -2, 0, 0]),
        np.array([np.inf, 2, 1, 1, 1, 3, 1]),
        np.arange(ROWS) < 2,
    )
    matrix[0, 0, 0] = 2
    stage = LinkedStage(terms(matrix), terms(links), terms(cost), lower, upper, equal, np.array([0, 1]), STATES)
    rows = np.column_stack(
        [rng.normal(size=(30, 2)), -1.0 * (np.arange(30) > 1), rng.normal(size=30) - 2 * (np.arange(30) < 2)]
    )
    solver = with_cuts.CutSolver(stage, Cuts(rows, np.zeros(30, bool), np.arange(30)))

    def reference(state, z):
        own, sides = (
            np.pad(np.tensordot(z, matrix, 1), ((0, 0), (0, 1))),
            -np.tensordot(z, links, 1) @ np.append(state, 1),
        )
        cuts = np.column_stack([rows[:, :2], np.zeros((30, COLUMNS - 2)), rows[:, 2]])
        bounds = [*zip(lower, upper, strict=True), (None, None)]
        found = linprog(
            np.append(z @ cost[:, 0], 1),
            np.vstack([own[2:], cuts]),
            np.append(sides[2:], -rows[:, 3]),
            own[:2],
            sides[:2],
            bounds,
        )
        return found.fun if found.status == 0 else np.inf

    for _ in range(2):  # the second starts from the bases of the first
        states, z = (
            rng.normal(size=(12, STATES)),
            np.column_stack([np.ones(12), rng.choice([-0.5, 0.5], (12, FACTORS - 1))]),
        )
        found, moves = solver.solve(states, z), rng.normal(size=(12, STATES))
        assert found.values == pytest.approx(list(map(reference, states, z)), abs=1e-6)
        is_feasible, moved = np.isfinite(found.values), np.array(list(map(reference, states + moves, z)))
        rise = np.vecdot(stage.state_slopes(z, found.duals, is_feasible), moves)
        assert (moved >= found.values + rise - 1e-6)[is_feasible].all()
        assert (found.excess > 0).tolist() == (~is_feasible).tolist()
        assert np.isinf(moved[~is_feasible & (found.excess + rise > 1e-6)]).all()
