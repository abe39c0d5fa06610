"""The values of the stochastic solution and of perfect information, against closed forms."""

import numpy as np
import pytest
from helpers import MODELS, cvar
from scipy import stats

import rocc

NAMES = ("objective", "mean_value", "mean_value_plan", "perfect_information", "vss", "evpi")


def holds(found, name, truth):
    low, high = found.ranges.get(name, [getattr(found, name)] * 2)
    return (low is None or low <= truth + 1e-4 * abs(truth)) and (high is None or truth - 1e-4 * abs(truth) <= high)


def test_the_farmer():
    found = rocc.load(MODELS / "farmer.rom").compare()
    assert list(found.frame()["value"]) == pytest.approx([108390, 118600, 107240, 115405.56, 1150, 7015.56], abs=0.01)
    assert found.ranges == {}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("sense", [1, -1])
def test_a_newsvendor_by_brute_force(seed, sense):
    rng = np.random.default_rng(seed)
    points, masses, share = np.sort(rng.integers(10, 200, 5)), rng.dirichlet(np.ones(5)), seed % 3 / 2
    goal = f"x + {1 - share} * E(4 * y) + {share} * CVaR(4 * y, 0.6)"
    found = rocc.loads(f"""random d ~ discrete({points.tolist()}, {masses.tolist()}); var x >= 0; recourse y >= 0;
        subject to c: x + y >= d; {"minimize o: " if sense > 0 else "maximize o: -"}({goal});""").compare()

    def measure(costs):
        return (1 - share) * masses @ costs + share * cvar(costs, masses, 0.6)

    mean = masses @ points
    of_mean, *of_points = (measure(x + 4 * (points - x).clip(0)) for x in (mean, *points))
    best, seeing = min(of_points), measure(points * 1.0)
    truths = [*(sense * np.array([best, mean, of_mean, seeing])), of_mean - best, best - seeing]
    assert all(holds(found, name, truth) for name, truth in zip(NAMES, truths, strict=True))
    assert found.vss >= 0 and found.evpi >= 0


def test_a_value_that_is_only_bounded_has_a_range():
    found = rocc.loads("random d ~ normal(100, 10); var x >= 0; minimize o: x + E(4 * max(d - x, 0));").compare()
    best, of_mean = 100 + 40 * stats.norm.pdf(stats.norm.ppf(0.75)), 100 + 40 * stats.norm.pdf(0)
    truths = [best, 100, of_mean, 100, of_mean - best, best - 100]
    assert "objective" in found.ranges and all(holds(found, *each) for each in zip(NAMES, truths, strict=True))


def test_a_worst_case_shows_its_price_and_where_the_nominal_plan_breaks():
    found = rocc.loads("random a in [1, 3]; var x >= 0; subject to c: a * x <= 6; maximize o: x;").compare()
    record = found.to_dict()
    assert (found.objective, found.mean_value, record["price_of_robustness"]) == pytest.approx((2, 3, 1))
    assert (found.mean_value_plan, found.vss, found.evpi) == (None, None, 0)
    assert record["diagnosis"]["broken"][0]["outcome"] == {"a": pytest.approx(3)}


def test_recourse_that_observes_nothing_belongs_to_the_plan():
    found = rocc.loads("""random d ~ discrete([0, 10]), stage 1; recourse x >= 0, stage 0; recourse y >= 0, stage 1;
        subject to c: x + y >= d; minimize o: E(x + 4 * y); option rule = scenario;""").compare()
    assert [getattr(found, name) for name in NAMES] == pytest.approx([10, 5, 15, 5, 5, 5])


def test_targets_have_no_price():
    with pytest.raises(rocc.ModelError, match="a cost or a payoff"):
        rocc.loads("random d ~ uniform(0, 1); var x in [0, 1]; maximize o: SMOS(d <= x);").compare()


def test_a_nested_measure_has_no_perfect_information():
    found = rocc.loads("""random d[t in 1..2] ~ discrete([0, 10]), stage t; recourse y[t in 1..2] >= 0, stage t;
        subject to a[t in 1..2]: y[t] >= d[t]; minimize c: nested(0.5 * E(sum(y)) + 0.5 * CVaR(sum(y), 0.5));""").compare()
    assert found.objective == pytest.approx(15) and found.perfect_information is None and found.evpi is None


def test_an_estimate_lies_within_its_range():
    found = rocc.loads("random p ~ uniform(0, 2); var x in [0, 1]; maximize c: E(p * x) - 0.9 * x;").compare()
    low, high = found.ranges["perfect_information"]
    assert low <= found.perfect_information <= high and holds(found, "perfect_information", 1.1**2 / 4)


def test_perfect_information_is_bounded_where_its_own_solve_fails():
    found = rocc.load(MODELS / "least_squares.rom").compare()
    assert found.perfect_information is not None and found.perfect_information <= found.objective + 1e-6
