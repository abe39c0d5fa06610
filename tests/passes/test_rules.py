"""Linear, deflected and multi-deflected rules: the solved rule is tried at every outcome of a known distribution."""

import numpy as np
import pytest
from helpers import MODELS, cvar, entropic, listed, optimum, product, solve, vector

import rocc

SHAPES = {
    "complete": ("recourse y[J];", "A * y >= need"),
    "nonnegative": ("recourse y[J] >= 0;", "A * y >= need"),
    "two-sided": ("recourse y[j in J] in [0, if j == 1 then inf else 1.5];", "A * y >= need"),
    "equalities": ("recourse y[J] >= 0; recourse s[K] >= 0;", "A * y - s[k] == need"),
    "staged": ("recourse y[j in J] >= 0, observes(z[i] for i in I if i <= 4 - j);", "A * y >= need"),
    "chance": ("recourse y[J] >= 0; subject to calm: P(y[2] <= 2) >= 0.8;", "A * y >= need"),
    "risk": ("recourse y[J] >= 0; subject to calm: CVaR(y[2] + y[3], 0.7) <= 2;", "A * y >= need"),
}
CRITERIA = {
    "E(spent)": lambda cost, masses: masses @ cost,
    "CVaR(spent, 0.6)": lambda cost, masses: cvar(cost, masses, 0.6),
    "-CARA(-spent, 2)": lambda cost, masses: entropic(cost, masses, 2),
}


def two_stage(shape, criterion, seed):
    rng = np.random.default_rng(seed)
    laws = [(np.sort(rng.uniform(-2, 3, 3)), rng.dirichlet(np.ones(3) * 2)) for _ in range(3)]
    a = rng.uniform(0.2, 1, (2, 3)) * np.array([[1, 1, 0], [1, 0, 1]])
    b, price = rng.normal(size=(2, 3)), rng.uniform(1, 3, 3)
    declared, relation = SHAPES[shape]
    relation = relation.replace("A * y", "sum(a[k, j] * y[j] for j in J)").replace(
        "need", "sum(b[k, i] * z[i] for i in I) - x[k]"
    )
    if shape == "complete":
        declared += "subject to floor[j in J]: y[j] >= z[j] / 2;"
    text = f"""set I = 1..3; set J = 1..3; set K = 1..2;
        param v[I, 1..3] = {listed([law[0] for law in laws])}; param p[I, 1..3] = {listed([law[1] for law in laws])};
        param a[K, J] = {listed(a)}; param b[K, I] = {listed(b)}; param price[J] = {listed(price)};
        random z[i in I] ~ discrete([v[i, m] for m in 1..3], [p[i, m] for m in 1..3]);
        var x[K] in [0, 3]; {declared}
        subject to met[k in K]: {relation};
        let spent = sum(price[j] * y[j] for j in J);
        minimize cost: 1.2 * (x[1] + x[2]) + {criterion};"""
    return text, *product(laws), a, b, price


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("shape", SHAPES)
def test_rules_keep_their_promises_and_deflection_never_hurts(shape, criterion):
    text, outcomes, masses, a, b, price = two_stage(shape, criterion, len(shape) + len(criterion))
    results = {rule: solve(text, rule=rule) for rule in ("linear", "deflected", "multideflected", "scenario")}
    for rule, result in results.items():
        x, y = vector(result["x"]), np.array([vector(result["y"](z=z)) for z in outcomes])
        assert (y @ a.T >= outcomes @ b.T - x - 1e-6).all()
        assert (y >= (outcomes / 2 if shape == "complete" else 0) - 1e-6).all()
        assert 1.2 * x.sum() + CRITERIA[criterion](y @ price, masses) <= result.objective + 1e-6
        assert result.objective <= results["linear"].objective + 1e-5, rule
        if shape == "two-sided":
            assert (y[:, 1:] <= 1.5 + 1e-6).all()
        if shape == "equalities":
            assert np.array([vector(result["s"](z=z)) for z in outcomes]) == pytest.approx(
                y @ a.T - outcomes @ b.T + x, abs=1e-6
            )
        if shape == "chance":
            assert masses @ (y[:, 1] <= 2 + 1e-6) >= 0.8
        if shape == "risk":
            assert cvar(y[:, 1] + y[:, 2], masses, 0.7) <= 2 + 1e-6
        if shape == "staged":  # outcomes run with the last factor fastest
            assert np.ptp(y[:, 1].reshape(9, 3), axis=1).max() < 1e-9
            assert np.ptp(y[:, 2].reshape(3, 9), axis=1).max() < 1e-9
        assert result.objective >= results["scenario"].objective - 1e-5


def test_clipping_between_two_bounds_beats_the_linear_rule():
    text = """random d in [0, 1000]; ambiguity { E(d) == 100; std(d) <= 10; } var order >= 0;
        recourse sold >= 0, <= order; subject to market: sold <= d; maximize profit: E(5 * sold) - 3 * order;"""
    found = solve(text)
    assert found.objective == pytest.approx(200 - 10 * np.sqrt(6), abs=1e-3)  # Scarf
    assert optimum(text, rule="linear") < 100
    for demand in (0, 50, 100, 1000):
        assert -1e-7 <= found["sold"](d=demand) <= min(demand, found["order"]) + 1e-7


def test_a_deflected_rule_holds_far_outside_any_sample():
    found = rocc.load(MODELS / "transshipment.rom").solve()
    for demand in np.random.default_rng(0).normal(100, 1e4, (20, 4)):
        assert vector(found["ship"](demand=demand)).min() >= -1e-8


def test_a_rule_is_shown_whole():
    found = solve("random z[1..2] in [10, 30]; recourse y observes(z[1]); subject to c: y == 3 + 2 * z[1];")
    rule = found.to_dict()["rules"]["y"]
    assert rule["constant"] == [[pytest.approx(3)]]
    assert rule["coefficients"] == {"z": [[1, pytest.approx(2)]]}
    assert "y" not in found.to_dict()["variables"]
    assert "y = 3 + 2 * z[1]" in str(found)
    assert found["y"](z={1: 12, 2: 0}) == pytest.approx(27)
    assert (
        rocc.loads("random z[1..2] in [0, 1]; recourse y observes(z[1]); subject to c: y == z[2];").solve().status
        == "infeasible"
    )


def test_the_recorded_rule_is_the_rule():
    found = rocc.load(MODELS / "newsvendor.rom").solve()
    record = found.to_dict()

    def line(part, demand):
        return np.ravel(part["constant"])[0] + part["coefficients"].get("demand", [[0]])[0][0] * demand

    for demand in (20, 97, 180):
        bends = [max(line(piece, demand) for piece in pieces) for pieces in record["deflections"]]
        value = line(record["rules"]["sold"], demand) + sum(
            w * bends[k] for k, w in record["rules"]["sold"]["deflections"]
        )
        assert value == pytest.approx(found["sold"](demand=demand))
