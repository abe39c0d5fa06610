"""The engine for stage problems, against SciPy's `linprog` on one outcome at a time."""

import numpy as np
import pytest
from scipy.optimize import linprog

from rocc.backend.stages.problem import StageProblem, Terms
from rocc.backend.stages.solver import StageSolver

ROWS, COLUMNS, STATES, FACTORS = 5, 6, 2, 3


def terms(dense):
    """From rows by factors by columns."""
    return Terms(*np.nonzero(dense), dense[np.nonzero(dense)])


def random_stage(rng, unit):
    matrix, cost = rng.integers(-2, 3, (ROWS, COLUMNS)) * 1.0, rng.uniform(0.5, 2, COLUMNS)
    links = np.zeros((ROWS, FACTORS, STATES + 1))
    links[:, 0, :STATES], links[:, :, STATES] = (
        rng.integers(-1, 2, (ROWS, STATES)),
        unit * rng.normal(size=(ROWS, FACTORS)),
    )
    upper, equal = np.where(rng.random(COLUMNS) < 0.5, 3 * unit, np.inf), np.arange(ROWS) == 0
    problem = StageProblem(
        terms(matrix[:, None]), terms(links), terms(cost[None, None]), np.zeros(COLUMNS), upper, equal, np.array([4, 1])
    )

    def least(state, z):
        sides, ends = -(links @ np.append(state, 1)) @ z, upper if z[0] else np.where(upper < np.inf, 0, np.inf)
        found = linprog(
            cost, matrix[1:], sides[1:] / unit, matrix[:1], sides[:1] / unit, [(0, end / unit) for end in ends]
        )
        return found.fun * unit if found.status == 0 else np.inf

    return problem, cost, least


@pytest.mark.parametrize("count", [10, 90])  # one after another, and in a block
@pytest.mark.parametrize(("seed", "unit"), [(0, 1.0), (1, 1e6), (2, 1e-5), (3, 1.0)])
def test_costs_states_and_slopes(seed, unit, count):
    rng = np.random.default_rng(seed)
    (problem, cost, least), state = random_stage(rng, unit), unit * rng.normal(size=STATES)
    z = np.column_stack([np.ones(count), rng.normal(size=(count, FACTORS - 1))])
    found = StageSolver(problem, np.ones(FACTORS), STATES).solve(state, z, checked=True)
    assert found.costs == pytest.approx([least(state, each) for each in z], abs=1e-6 * unit)
    solved = np.flatnonzero(np.isfinite(found.costs))
    assert len(solved)
    assert found.decisions[solved] @ cost == pytest.approx(found.costs[solved], abs=1e-6 * unit)
    assert np.array_equal(found.state_out[solved], found.decisions[solved][:, [4, 1]])
    for at in solved[:4]:  # each slope gives a cut that holds elsewhere, and is tight here
        assert (found.outcome_slopes[at] @ z.T <= found.costs + 1e-6 * unit).all()
        assert found.outcome_slopes[at] @ z[at] == pytest.approx(found.costs[at], abs=1e-6 * unit)
        for step in unit * rng.normal(size=(4, STATES)) / 10:
            assert found.costs[at] + found.state_slopes[at] @ step <= least(state + step, z[at]) + 1e-6 * unit


@pytest.mark.parametrize("seed", range(3))
def test_rays_and_least_violations(seed):
    rng = np.random.default_rng(seed)
    (problem, _, least), state = random_stage(rng, 1.0), np.zeros(STATES)
    z = np.column_stack([np.arange(40) % 2, rng.normal(size=(40, FACTORS - 1))])
    truth = np.array([least(state, each) for each in z])
    assert StageSolver(problem, np.ones(FACTORS), STATES).solve(state, z).costs == pytest.approx(truth, abs=1e-6)
    violations = StageSolver(problem, np.ones(FACTORS), STATES, is_elastic=True).solve(state, z[1::2]).costs
    assert np.array_equal(violations > 1e-7, np.isinf(truth[1::2]))
