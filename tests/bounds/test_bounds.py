"""The bounds on expectations, CVaR and chances, against distributions that fit the facts."""

import itertools

import numpy as np
import pytest
from helpers import cvar, listed, optimum, product, solve, worst_mean
from scipy import stats

import rocc
from rocc.model.uncertainty.deviations import forward_in_interval


def distribution(rng, independent):
    """Outcomes, their masses, and facts that they meet, from the weakest on."""
    laws = [(np.sort(rng.normal(size=3) * rng.uniform(0.5, 2)), rng.dirichlet(np.ones(3))) for _ in range(3)]
    z, masses = product(laws)
    masses = masses if independent else rng.dirichlet(np.full(len(z), 0.3))
    mean = masses @ z
    covariance = (z - mean).T @ ((z - mean) * masses[:, None])
    forward, backward = rocc.deviations(z, masses)
    data = {"lo": z.min(axis=0) - rng.random(3), "hi": z.max(axis=0) + rng.random(3), "m": mean, "C": covariance}
    data |= {"d": masses @ np.abs(z - mean), "p": forward * 1.001, "q": backward * 1.001, "top": z.sum(axis=1).max()}
    facts = [
        "lo <= z <= hi;",
        "m - 0.2 <= E(z) <= m + 0.1;",
        "std(z[1]) <= 1.2 * sqrt(C[1, 1]);",
        "E(z) == m;",
        "mad(z) <= d;",
    ]
    facts += [
        "std(z[i]) <= 1.1 * sqrt(C[i, i]) for i in I;",
        "cov(z[i], z[j]) == C[i, j] for i in I for j in I;",
        "sum(z) <= top;",
    ]
    if independent:
        facts[-2:] = ["uncorrelated(z[1]);", "independent(z[1]);", "independent(z);"]
    return z, masses, data, [*facts, "fdev(z) <= p; bdev(z) <= q;"]


HEAD = "set I = 1..3; param lo[I]; param hi[I]; param m[I]; param C[I, I]; param d[I]; param p[I]; param q[I]; param top; random z[I];"


def measures(rng, z, masses):
    a, b = rng.normal(size=(3, 3)), rng.normal(size=3)
    pieces, level = z @ a.T + b, rng.choice([0.3, 0.6, 0.95])
    head = (
        f"param a[I, I] = {listed(a)}; param b[I] = {listed(b)}; let f[k in I] = b[k] + sum(a[k, i] * z[i] for i in I);"
    )
    return head, {
        "E(max(f[1], 0))": masses @ np.maximum(pieces[:, 0], 0),
        "E(max(f[k] for k in I))": masses @ pieces.max(axis=1),
        "E(f[1] + abs(f[2]) + max(f[3], abs(f[1]) - 1))": masses
        @ (pieces[:, 0] + np.abs(pieces[:, 1]) + np.maximum(pieces[:, 2], np.abs(pieces[:, 0]) - 1)),
        f"CVaR(f[1], {level})": cvar(pieces[:, 0], masses, level),
        f"CVaR(max(f[1], f[2]), {level}) + E(f[3])": cvar(pieces[:, :2].max(axis=1), masses, level)
        + masses @ pieces[:, 2],
        f"CVaR(max(f[1], 0) + abs(f[2]), {level})": cvar(
            np.maximum(pieces[:, 0], 0) + np.abs(pieces[:, 1]), masses, level
        ),
    }


@pytest.mark.parametrize("seed", range(8))
def test_no_bound_is_below_the_truth_and_one_more_fact_never_hurts(seed):
    rng = np.random.default_rng(seed)
    z, masses, data, facts = distribution(rng, independent=seed % 2)
    head, truths = measures(rng, z, masses)
    gains = []
    for measure, truth in list(truths.items())[seed // 2 % 2 :: 2]:
        texts = (
            f"{HEAD} ambiguity {{ {' '.join(facts[: n + 1])} }} {head} minimize g: {measure};"
            for n in range(len(facts))
        )
        values = [optimum(text, **data) for text in texts]
        assert values[-1] >= truth - 1e-6, measure
        assert (np.diff(values) <= 2e-5).all(), (measure, values)
        gains.append(values[0] - values[-1])
    assert max(gains) > 1e-2


@pytest.mark.parametrize("seed", range(4))
def test_each_bound_is_safe_and_unifying_beats_each(seed):
    rng = np.random.default_rng(100 + seed)
    z, masses, data, facts = distribution(rng, independent=True)
    head, truths = measures(rng, z, masses)
    names = ["support", "covariance", "deviation", "mgf", "sdp"]
    for measure, truth in list(truths.items())[seed % 2 :: 2]:
        text = f"{HEAD} ambiguity {{ {' '.join(facts)} }} {head} minimize g: {measure};"
        alone = [optimum(text, bounds=name, **data) for name in names]
        assert truth - 1e-6 <= optimum(text, bounds=names, **data) <= min(alone) + 2e-5, measure


@pytest.mark.parametrize("seed", range(10))
def test_no_chance_constraint_is_broken(seed):
    rng = np.random.default_rng(200 + seed)
    z, masses, data, facts = distribution(rng, independent=seed % 2)
    a, level = rng.normal(size=(2, 3)), rng.uniform(0.3, 0.95)
    text = f"""{HEAD} ambiguity {{ {" ".join(facts)} }} param a[1..2, I] = {listed(a)}; var x[1..3];
        subject to c: P(x[3] <= sum(a[1, i] * z[i] for i in I) <= x[1], abs(z[1]) + a[2, 2] * z[2] <= x[2]) >= {level};
        minimize g: x[1] + x[2] - x[3];"""
    found = solve(text, bounds="mgf" if seed > 7 else "auto", **data)
    x = found["x"]
    met = (z @ a[0] <= x[1] + 1e-6) & (z @ a[0] >= x[3] - 1e-6) & (np.abs(z[:, 0]) + a[1, 1] * z[:, 1] <= x[2] + 1e-6)
    assert masses @ met >= level
    assert found.guarantee == "safe"


@pytest.mark.parametrize("level", [0.2, 0.9])
def test_closed_forms(level):
    risk, sd = 1 - level, np.hypot(2, 3)
    moments = (
        "random z[1..2]; ambiguity { E(z) == 1; std(z) <= 1; %s } var x; minimize f: x; let e = 2 * z[1] - 3 * z[2];"
    )
    cantelli = solve(moments % "uncorrelated(z);" + f"subject to c: P(e <= x) >= {level};")
    assert (cantelli.objective, cantelli.guarantee) == (pytest.approx(-1 + sd * np.sqrt(level / risk)), "exact")
    assert optimum(moments % "" + f"subject to c: CVaR(e, {level}) <= x;") == pytest.approx(
        -1 + 5 * np.sqrt(level / risk)
    )
    normal = "random z[1..2] ~ normal(1, 1); var x; minimize f: x; let e = 2 * z[1] - 3 * z[2];"
    tail = solve(normal + f"subject to c: CVaR(e, {level}) <= x;")
    assert (tail.objective, tail.guarantee) == (
        pytest.approx(-1 + sd * stats.norm.pdf(stats.norm.ppf(level)) / risk),
        "exact",
    )
    quantile = solve(normal + f"subject to c: P(e <= x) >= {level};")
    assert quantile.objective == pytest.approx(-1 + sd * stats.norm.ppf(max(level, 0.5)))
    assert quantile.guarantee == ("exact" if level > 0.5 else "safe")
    omega = np.sqrt(-2 * np.log(risk))
    assert optimum(normal + f"subject to c: EVaR(e, {level}) <= x;") == pytest.approx(-1 + sd * omega)


def test_the_bonferroni_split_is_equal():
    text = "random z ~ normal(0, 1); var x; subject to c: P(-x <= z <= x) >= 0.9; minimize f: x;"
    assert optimum(text) == pytest.approx(stats.norm.ppf(0.95))


def test_means_that_are_intervals_one_sided_or_joint():
    head = "random z[1..2] in [0, 10]; ambiguity { %s } "
    assert optimum(head % "2 <= E(z) <= 3;" + "minimize f: E(z[1] - z[2]);") == pytest.approx(1)
    assert optimum(head % "E(z[1]) <= 3;" + "maximize f: E(-z[1] - z[2]);") == pytest.approx(-13)
    assert optimum(head % "E(z[1] + z[2]) <= 4;" + "minimize f: E(z[1] + 2 * z[2]);") == pytest.approx(8)
    assert optimum(head % "2 <= E(z) <= 3;" + "minimize f: E(z[1]) - E(z[1]);") == pytest.approx(1)


def test_a_singular_covariance():
    text = """set I = 1..3; param v[I] = [1, 2, -1]; random z[I]; var x;
        ambiguity { E(z) == 0; cov(z[i], z[j]) == v[i] * v[j] for i in I for j in I if i <= j; }
        minimize f: CVaR(z[1] + x * z[2] + 3 * z[3], 0.9);"""
    assert (solve(text).objective, solve(text)["x"]) == pytest.approx((0, 1), abs=1e-6)


def test_where_only_some_factors_have_each_fact():
    text = """random a in [0, 4]; random b; random c in [-1, 1]; ambiguity { E(b) == 0; std(b) <= 2; E(c) == 0; independent(c); }
        minimize f: CVaR(a + b + c, 0.9);"""
    assert optimum(text) == pytest.approx(4 + 2 * np.sqrt(8) + 1, abs=1e-5)


def test_support_and_semidefinite_bounds_are_exact_for_their_facts():
    grid = np.array(list(itertools.product(np.linspace(-6, 6, 121), repeat=2)))
    pieces = np.max(
        [grid[:, 0], grid[:, 1] - 0.5, -grid[:, 0] - grid[:, 1], 0.3 + 0 * grid[:, 0], grid[:, 0] - grid[:, 1] - 1],
        axis=0,
    )
    cost = "minimize f: E(max(z[1], z[2] - 0.5, -z[1] - z[2], 0.3, z[1] - z[2] - 1))"
    means = [(grid[:, 0], 0), (grid[:, 1], 0)]
    found = solve(f"random z[1..2] in [-6, 6]; ambiguity {{ E(z) == 0; }} {cost};")
    assert (found.objective, found.guarantee) == (pytest.approx(worst_mean(pieces, means)), "exact")
    squares = [(grid[:, 0] ** 2, 1), (grid[:, 1] ** 2, 1)]
    for fact, cross in (("cov(z[1], z[2]) == 0.4;", [(grid.prod(axis=1), 0.4)]), ("", [])):
        found = solve(f"random z[1..2]; ambiguity {{ E(z) == 0; std(z) == 1; {fact} }} {cost} using sdp;")
        assert 0 <= found.objective - worst_mean(pieces, means + squares + cross) < 2e-3


@pytest.mark.parametrize(
    ("beta", "forward", "backward"),
    [(0.5, 1, 1), (0.4, 0.83, 0.82), (0.3, 0.69, 0.65), (0.2, 0.58, 0.5), (0.1, 0.47, 0.33), (0.01, 0.33, 0.1)],
)
def test_deviations_reproduce_table_1_of_chen_sim_and_sun(beta, forward, backward):
    low, none = np.array([-beta / (1 - beta)]), np.zeros(1)
    from_law = rocc.deviations([1, low[0]], [beta, 1 - beta])
    from_support = forward_in_interval(low, none + 1, none, none)[0], forward_in_interval(none - 1, -low, none, none)[0]
    assert from_law == pytest.approx((forward, backward), abs=0.005)
    assert from_law == pytest.approx(from_support, rel=1e-8)


def test_deviations_from_samples():
    samples = np.random.default_rng(0).uniform(-1, 1, (4000, 2)) * [1, 10]
    forward, backward = rocc.deviations(samples)
    assert forward == pytest.approx([0.58, 5.8], rel=0.03)
    t = np.geomspace(0.01, 50, 300)[:, None]
    gaps = samples[:, 0].mean() - samples[:, 0]
    assert backward[0] == pytest.approx(
        np.sqrt((2 * np.log(np.exp(t * gaps).mean(axis=1)) / t[:, 0] ** 2).max()), rel=1e-3
    )
    with pytest.raises(rocc.Error, match="finite numbers"):
        rocc.deviations([1, np.nan])
