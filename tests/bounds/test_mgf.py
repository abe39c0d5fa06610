"""Worst-case MGFs against a linear program over a fine grid, and piecewise bounds against enumeration."""

import numpy as np
import pytest
from helpers import MODELS, entropic, listed, optimum, product, solve, worst_mean
from scipy import stats
from scipy.optimize import minimize_scalar

import rocc

LOW, HIGH, MIDDLE = -1.0, 5.0, 2.0
GRID = np.linspace(LOW, HIGH, 1201)


def brute_force(slope, kappa, mean=None, std=None, mad=None, symmetric=False, unimodal=False):
    """Each grid point stands for a point mass or, if unimodal, for the uniform law between it and the mode."""
    spread = (np.arange(400) + 0.5) / 400 if unimodal else np.ones(1)
    points = MIDDLE + (GRID[:, None] - MIDDLE) * spread
    points = np.hstack([points, 2 * MIDDLE - points]) if symmetric else points
    values, best = np.exp(slope * (points - MIDDLE) / kappa).mean(axis=1), 0
    for m in np.unique(np.linspace(*mean, 5)) if mean else [None]:
        centre = MIDDLE if m is None else m
        limits = [(((points - centre) ** 2).mean(axis=1), std**2)] if std else []
        limits += [(np.abs(points - centre).mean(axis=1), mad)] if mad else []
        best = max(best, worst_mean(values, [] if m is None else [(points.mean(axis=1), m)], limits))
    return slope * MIDDLE + kappa * np.log(best)


FAMILIES = {
    "": {},
    "symmetric(z);": {"symmetric": True},
    "unimodal(z);": {"unimodal": True},
    "symmetric(z); unimodal(z);": {"symmetric": True, "unimodal": True},
    "0.5 <= E(z) <= 1.5;": {"mean": (0.5, 1.5)},
    "E(z) == 1; mad(z) <= 0.8;": {"mean": (1, 1), "mad": 0.8},
    "E(z) == 1; std(z) <= 1.2;": {"mean": (1, 1), "std": 1.2},
    "symmetric(z); std(z) <= 1.2;": {"symmetric": True, "std": 1.2},
    "0.5 <= E(z) <= 1.5; std(z) <= 1;": {"mean": (0.5, 1.5), "std": 1},
    "E(z) == 1; mad(z) <= 9;": {"mean": (1, 1), "mad": 9},
    "unimodal(z); E(z) == 1.5;": {"unimodal": True, "mean": (1.5, 1.5)},
    "unimodal(z); E(z) == 2.5; std(z) <= 1;": {"unimodal": True, "mean": (2.5, 2.5), "std": 1},
    "symmetric(z); mad(z) <= 1;": {"symmetric": True, "mad": 1},
}


def log_mgf(declaration, facts, slope, kappa, decided):
    weight = "x" if decided else repr(slope)
    text = f"random z {declaration}; ambiguity {{ {facts} }} var x; subject to c: x == {slope}; maximize f: CARA(-{weight} * z, {kappa});"
    return -optimum(text)


@pytest.mark.parametrize(
    ("slope", "kappa", "decided"), [(1.5, 1, True), (-0.7, 2, True), (-2.0, 1.5, False), (1.0, 8, False)]
)
@pytest.mark.parametrize("facts", FAMILIES)
def test_each_marginal_family_is_the_worst_case(facts, slope, kappa, decided):
    gap = log_mgf("in [-1, 5]", facts, slope, kappa, decided) - brute_force(slope, kappa, **FAMILIES[facts])
    assert -1e-6 <= gap <= 1e-4


def test_several_facts_are_used_together():
    parts = ["E(z) == 1; mad(z) <= 0.8;", "E(z) == 1; std(z) <= 1.2;", "E(z) == 1; fdev(z) <= 1.5; bdev(z) <= 1.5;"]
    for slope in (0.3, 1, 4):
        both = log_mgf("in [-1, 5]", " ".join(parts[:2]), slope, 1, True)
        assert brute_force(slope, 1, (1, 1), 1.2, 0.8) - 1e-6 <= both
        assert (
            log_mgf("in [-1, 5]", " ".join(parts), slope, 1, True)
            <= min(log_mgf("in [-1, 5]", p, slope, 1, True) for p in parts) + 1e-6
        )


@pytest.mark.parametrize("decided", [True, False])
@pytest.mark.parametrize("slope", [0.6, -1.3])
@pytest.mark.parametrize(
    ("law", "frozen"),
    [
        ("normal(3, 2)", stats.norm(3, 2)),
        ("uniform(-1, 4)", stats.uniform(-1, 5)),
        ("poisson(2.5)", stats.poisson(2.5)),
        ("exponential(1, 2.5)", stats.expon(1, 1.5)),
        ("discrete([1, 2, 7], [0.2, 0.5, 0.3])", stats.rv_discrete(values=([1, 2, 7], [0.2, 0.5, 0.3]))),
    ],
)
def test_each_law(law, frozen, slope, decided):
    low, high = frozen.support()
    truth = 2 * np.log(frozen.expect(lambda z: np.exp(slope * z / 2), lb=max(low, -60), ub=min(high, 120)))
    assert log_mgf(f"~ {law}", "", slope, 2, decided) == pytest.approx(truth, abs=1e-6)


def test_stated_deviations_and_half_bounded_supports():
    facts = "E(z) == 1; fdev(z) <= 2; bdev(z) <= 0.5;"
    assert log_mgf("", facts, 3, 2, True) == pytest.approx(3 + 36 / 4)
    assert log_mgf("", facts, -3, 2, True) == pytest.approx(-3 + 2.25 / 4)
    bennett = entropic(np.array([0, -2.5]), np.array([0.2, 0.8]), 1)
    assert log_mgf(">= 0", "E(z) == 2; std(z) <= 1;", -1, 1, False) == pytest.approx(bennett)


def test_independence_is_not_assumed():
    text = "random z[1..2] in [-1, 1]; ambiguity { E(z) == 0; %s } maximize f: CARA(z[1] + z[2], 2);"
    assert optimum(text % "") == pytest.approx(-2 * np.log(np.cosh(1)), abs=1e-6)  # they may move as one
    found = solve(text % "independent(z);")
    assert (found.objective, found.guarantee) == (pytest.approx(-4 * np.log(np.cosh(0.5))), "exact")


def test_the_limits_of_kappa():
    text = "param kappa; random z ~ discrete([1, 2, 6]); maximize f: CARA([z, 2 * z - 2], kappa, [0.25, 0.75]);"
    assert [optimum(text, kappa=kappa) for kappa in (0, np.inf)] == pytest.approx([0, 3.75])
    assert [optimum(text, kappa=kappa) for kappa in (1e-4, 1e7)] == pytest.approx([0, 3.75], abs=1e-3)
    losses, masses = -np.array([1, 2, 6, 0, 2, 10]), np.repeat([0.25, 0.75], 3) / 3
    assert optimum(text, kappa=2) == pytest.approx(-entropic(losses, masses, 2))


@pytest.mark.parametrize("seed", range(8))
def test_piecewise_bounds_against_enumeration(seed):
    rng = np.random.default_rng(seed)
    laws = [(rng.normal(size=3), rng.dirichlet(np.ones(3))) for _ in range(3)]
    (z, masses), a, b, kappa = product(laws), rng.normal(size=(3, 3)), rng.normal(size=3), rng.uniform(0.3, 3)
    f = z @ a.T + b
    head = "".join(f"random z{i} ~ discrete({listed(v)}, {listed(p)});" for i, (v, p) in enumerate(laws))
    head += "".join(f"let f{k} = {b[k]} + " + " + ".join(f"{a[k, i]} * z{i}" for i in range(3)) + ";" for k in range(3))
    for cost, losses in (
        ("max(f0, f1, f2)", f.max(axis=1)),
        ("f0 + abs(f1) + max(f2, 0)", f[:, 0] + np.abs(f[:, 1]) + np.maximum(f[:, 2], 0)),
    ):
        evar = minimize_scalar(lambda k, v=losses: entropic(v, masses, k) - k * np.log(0.3), bounds=(1e-3, 99)).fun
        for measure, truth in (
            (f"-CARA(-({cost}), {kappa})", entropic(losses, masses, kappa)),
            (f"EVaR({cost}, 0.7)", evar),
            (f"E({cost}) using mgf", masses @ losses),
        ):
            assert optimum(f"{head} minimize g: {measure};") >= truth - 1e-6
            assert optimum(f"{head} minimize g: {measure};", rule="scenario") == pytest.approx(
                truth, abs=1e-3 * ("EVaR" in measure) + 1e-6
            )


def test_a_piece_that_always_wins_is_exact_and_independent_terms_do_not_share_kappa():
    head = "random z[1..4] ~ discrete([0, 1, 3]);"
    assert optimum(head + "maximize f: CARA(min(z[1], 9 + z[2]), 2);") == pytest.approx(
        optimum(head + "maximize f: CARA(z[1], 2);"), abs=1e-5
    )
    one = optimum(head + "maximize f: CARA(min(z[1], 2), 2);")
    assert optimum(head + "maximize f: CARA(sum(min(z[i], 2) for i in 1..4), 2);") == pytest.approx(4 * one, abs=1e-5)


def test_capacitated_charging_against_simulation():
    model = (MODELS / "ev_charging_capacity.rom").read_text()
    found, rng, draws = solve(model), np.random.default_rng(0), 40_000
    busy, load = np.zeros((9, draws)), np.zeros((9, draws))
    for a, d, u in sorted({key[:3] for key in found["power"]}):
        rate = 32 / 48 * (1 + 0.8 * np.sin(2 * np.pi * a / 8))
        accepted = np.minimum(rng.poisson(rate, draws), 12 - busy[a : a + d].max(axis=0))
        busy[a : a + d] += accepted
        load[a : a + d] += np.array([[found["power"][a, d, u, t]] for t in range(a, a + d)]) * accepted
    cost = ((0.1 + 0.05 * np.cos(2 * np.pi * np.arange(9) / 8)) @ load + 2 * load.max(axis=0)).mean()
    assert cost < found.objective < 1.5 * cost
    alone = [optimum(model.replace("using support, mgf", f"using {name}")) for name in ("support", "mgf")]
    assert found.objective <= min(alone) + 1e-4
    assert found.objective < optimum(model, chargers=1000) - 1


def test_second_order_lowering_on_request():
    path = MODELS / "newsvendor_cara.rom"
    model = rocc.load(path, exponential="second_order")
    assert model.compile().cones.exponential == 0
    assert model.solve().objective == pytest.approx(rocc.load(path).solve().objective, abs=1e-5)
