"""Dual vertices, partitions, order statistics and chances over a ball, each against an independent value."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from helpers import listed
from scipy import optimize, sparse, stats

import rocc
from rocc.algorithms.dual_vertices.elimination import dual_rays

MODELS = Path(__file__).parent / "large"


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.rom")), ids=lambda path: path.stem)
def test_each_model_gives_its_value(path):
    assert rocc.test(path).ok


@pytest.mark.parametrize("seed", range(20))
def test_dual_rays_decide_feasibility_as_a_linear_program_does(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-2, 3, (8, 3)).astype(float)
    rays = dual_rays(sparse.csr_array(matrix), np.zeros((0, 2), int), 1000)
    for right in rng.normal(0.7, 1, (15, 8)):
        is_feasible = optimize.linprog(np.zeros(3), matrix, right, bounds=(None, None)).status == 0
        assert (rays @ right >= 0).all() == is_feasible


@pytest.mark.parametrize("seed", range(6))
def test_two_stages_over_a_ball_agree_with_a_fine_circle(seed):
    rng = np.random.default_rng(seed)
    effect, price = rng.uniform(-2, 2, (3, 2)).round(2), rng.uniform(1.5, 4, 3).round(2)
    result = rocc.loads(
        f"""param B[1..3, 1..2] = {listed(effect)}; param q[1..3] = {listed(price)};
        random z[1..2]; ambiguity {{ norm2(z) <= 1; }} var x[1..3] >= 0; recourse y[1..3] >= 0;
        subject to c[i in 1..3]: x[i] + y[i] >= 1 + sum(B[i, j] * z[j] for j in 1..2);
        minimize o: sum(x) + sum(q[i] * y[i] for i in 1..3);""",
        tighten=1e-5,
    ).solve()
    angles = np.linspace(0, 2 * np.pi, 2000)
    needs = 1 + effect @ [np.cos(angles), np.sin(angles)]
    duals = np.array(list(itertools.product([0, 1], repeat=3))) * price
    best = optimize.linprog(np.ones(4), -np.column_stack([duals, np.ones(8)]), -(duals @ needs).max(axis=1))
    assert (result.objective, result.guarantee) == (pytest.approx(best.fun, rel=1e-4), "exact")


def test_one_factor_that_multiplies_two_decisions_needs_cells():
    result = rocc.loads(
        """random a in [0, 1]; var cap; recourse u >= 0; recourse v >= 0;
        subject to need: (1 + a) * u + (2 - a) * v >= 3; subject to room: u + v <= cap; minimize o: cap;""",
        tighten=1e-3,
    ).solve()
    assert result.bracket.low <= 2 + 1e-6 and 2 - 1e-6 <= result.objective <= 2.003  # the worst is inside, at a = 1/2


def test_a_plan_from_draws_keeps_its_chance_and_the_proven_one_is_shown():
    result = rocc.loads(
        """random z[1..5] ~ exponential(0, 1); var x; subject to c: P(sum(z) <= x) >= 0.9; minimize o: x;""",
        tighten=0.02,
    ).solve()
    truth, record = stats.gamma(5).ppf(0.9), result.to_dict()
    assert (result.guarantee, result.bracket.kind) == ("sampled", "statistical")
    assert 0.98 * truth <= result.bracket.low <= truth <= result.objective <= 1.02 * truth
    assert record["proven_plan"]["objective"] > result.objective


@pytest.mark.parametrize("seed", range(6))
def test_a_chance_over_a_ball_is_what_moving_the_nearest_samples_gives(seed):
    rng = np.random.default_rng(seed)
    seen, radius, risk = rng.uniform(0, 100, 10).round(), rng.uniform(0.1, 3), 0.3
    result = rocc.loads(f"""param D[1..10] = {listed(seen)}; random d; var x in [0, 300]; minimize o: x;
        ambiguity {{ scenarios s in 1..10 {{ d == D[s]; }} wasserstein({radius}, 1); }}
        subject to c: P(d <= x) >= {1 - risk} using exact;""").solve()
    truth = optimize.brentq(lambda x: (x - np.sort(seen)[-3:]).clip(0).sum() / 10 - radius, 0, 300)
    assert (result.objective, result.guarantee) == (pytest.approx(truth, rel=1e-6), "exact")


@pytest.mark.parametrize("name", ["project_budget", "newsvendor_cara", "portfolio_fragility"])
def test_scs_agrees_with_clarabel(name):
    model = rocc.load(MODELS.parents[2] / "models" / f"{name}.rom")
    result = model.solve("scs")
    assert (result.status, result.objective) == ("optimal", pytest.approx(model.solve("clarabel").objective, rel=1e-5))


@pytest.mark.parametrize(
    ("inequalities", "truth"),
    [("d <= x, 0.001 * y >= 0.001", 126), ("d <= x, x <= 126", 125), ("max(d - x, 0) <= 2", 123), ("y >= 1", 1)],
)
def test_an_inequality_without_a_factor_is_no_distance_from_failing(inequalities, truth):
    text = (MODELS / "wasserstein_chance.rom").read_text().split("subject to")[0]
    text += f"var y in [0, 50]; subject to c: P({inequalities}) >= 0.8 using exact; minimize o: x + y;"
    assert rocc.loads(text).solve().objective == pytest.approx(truth)


def test_draws_do_not_overlook_a_rare_outcome_in_a_risk_constraint():
    result = rocc.loads(
        """random z[1..8] ~ exponential(0, 1); random b ~ discrete([0, 1e6], [1 - 1e-7, 1e-7]); var x;
        subject to c: CVaR(sum(z) + b - x, 0.9) <= 0; minimize o: x;""",
        tighten=0.1,
    ).solve(time_limit=10)
    assert result.objective >= 8 * stats.gamma(9).sf(stats.gamma(8).ppf(0.9)) / 0.1 + 1 - 1e-3


def test_a_plan_from_draws_is_accepted_when_it_is_given():
    model = rocc.loads("random z[1..8] ~ exponential(0, 1); var x; subject to c: P(sum(z) <= x) >= 0.9; minimize o: x;")
    assert model.solve(plan={"variables": {"x": [[11.85]]}}).status == "optimal"  # the quantile is 11.77
