"""Integer factors: listed, generated and proven, against all their outcomes written out as scenarios."""

import itertools

import numpy as np
import pytest
from helpers import listed, solve, worst_mean

import rocc
from rocc.model.uncertainty import outcome_sets
from rocc.reformulation.passes import resolve

STATIC = "subject to load: sum((2 - out[i]) * size[i] for i in I) >= 100; minimize f: sum(price * size);"
TWO_STAGES = """recourse run[I] >= 0; recourse shed >= 0;
    subject to up[i in I]: run[i] <= (2 - out[i]) * size[i]; subject to load: sum(run) + shed >= 100;
    minimize f: sum(price * size) + sum(i * run[i] for i in I) / 2 + 30 * shed;"""


@pytest.mark.parametrize("way", ["listed", "tried", "proven"])
@pytest.mark.parametrize(("seed", "rest"), [(0, STATIC), (1, TWO_STAGES)])
def test_the_optimum_is_that_on_all_whole_points(monkeypatch, way, seed, rest):
    rng = np.random.default_rng(seed)
    weight, price = rng.integers(2, 6, 5), rng.integers(3, 9, 5)
    points = np.array([point for point in itertools.product(range(3), repeat=5) if weight @ point <= 9.5])
    head = f"set I = 1..5; param price[I] = {listed(price)}; var size[I] >= 0;"
    written = f"param H[1..{len(points)}, I] = {listed(points)}; random out[I];"
    written += f"ambiguity {{ scenarios s in 1..{len(points)} {{ out[i] == H[s, i] for i in I; }} }}"
    truth = solve(head + written + rest).objective
    if way != "listed":
        monkeypatch.setattr(resolve, "_LISTED", 0)
    if way == "proven":
        monkeypatch.setattr(outcome_sets, "_TRIED", 0)
    stated = f"param w[I] = {listed(weight)}; random out[I] integer, in [0, 2]; ambiguity {{ sum(w * out) <= 9.5; }}"
    result = solve(head + stated + rest)
    assert (result.objective, result.guarantee) == (pytest.approx(truth, 1e-6), "exact")
    assert (result.to_dict()["method"] == "whole") == (way == "listed")
    assert solve(head + stated.replace("integer,", "") + rest).objective > truth * 1.001


def test_generated_outcomes_are_verified_and_exported(monkeypatch):
    monkeypatch.setattr(resolve, "_LISTED", 0)
    model = rocc.loads("""random out[1..6] binary; ambiguity { sum(out) <= 2.5; } var x;
        subject to c: x >= sum(i * out[i] for i in 1..6); minimize f: x;""")
    (finding, _) = model.solve().verify().to_dict()["statements"]
    assert (finding["slack"], finding["outcome"]["out[5]"], finding["outcome"]["out[4]"]) == (0, 1, 0)
    assert np.abs(model.compile().b).max() == 11
    assert model.explain().to_dict()["guarantee"] == "exact"


def test_moments_hold_on_the_whole_points():
    points = np.array([p for p in itertools.product(range(4), repeat=2) if sum(p) <= 4.5])
    a, b = points.T
    result = solve("""random z[1..2] integer, in [0, 3];
        ambiguity { sum(z) <= 4.5; E(z[1]) == 1.5; E(z[2]) <= 1; std(z[1]) <= 0.8; E(z[2]^2) <= 1.5; }
        minimize f: E(max(2 * z[1] + z[2] - 4.2, 0));""")
    truth = worst_mean(np.maximum(2 * a + b - 4.2, 0), [(a, 1.5)], [(b, 1), ((a - 1.5) ** 2, 0.64), (b**2, 1.5)])
    assert (result.objective, result.guarantee) == (pytest.approx(truth), "exact")


def test_a_named_set_keeps_its_own_outcomes():
    result = solve("""random z binary; uncertainty Wide { -3 <= z <= 1; } var x;
        subject to c: x >= z; minimize f: x + abs(z) over Wide;""")
    assert result.objective == pytest.approx(4)


def test_a_relaxation_says_that_it_is_one():
    result = solve("random z integer, >= 0; ambiguity { E(z) == 0.5; std(z) <= 1; } minimize f: E(max(z - 0.7, 0));")
    assert result.guarantee == "safe"
