"""Solves recover by themselves, and nothing is called optimal that fails the check."""

from dataclasses import replace

import exponential_models
import numpy as np
import pytest
from helpers import MODELS, optimum

import rocc
from rocc.backend.conic import second_order
from rocc.backend.conic.membership import shortfall
from rocc.backend.conic.program import Cones
from rocc.backend.solvers import clarabel
from rocc.backend.solvers.base import Settings, Solution


def test_random_exponential_models_solve_and_no_optimum_is_wrong():
    solved = 0
    for seed in range(210):
        text, data, cost = exponential_models.model(seed)
        result = rocc.loads(text, **data).solve("clarabel")
        if result.status == "optimal":
            solved += 1
            assert exponential_models.error(result, data, cost) < 1e-5, seed
    assert solved >= 0.99 * 210


@pytest.mark.parametrize("unit", [1e-6, 1e-3, 1e3, 1e7])
def test_the_unit_of_the_data_does_not_matter(unit):
    text = """param u; random d; ambiguity { E(d) == 100 * u; std(d) <= 10 * u; } var x >= 0; recourse y;
        subject to a: y <= x; subject to b: y <= d; maximize f: E(5 * y) - 3 * x;"""
    assert optimum(text, u=unit) / unit == pytest.approx(200 - 10 * np.sqrt(6), rel=2e-6)


def test_a_huge_slack_bound_does_no_harm():
    for bound in (1e15, 1e19, 1e25):
        text = f"var x in [1, {bound}]; var y; subject to c: norm2(x, 1) <= y; minimize f: y;"
        assert optimum(text) == pytest.approx(np.sqrt(2))


@pytest.mark.parametrize(("off", "status"), [(1e-4, "inaccurate"), (0.5, "failed")])
def test_a_wrong_point_is_never_optimal(monkeypatch, cli, off, status):
    real = clarabel.solve

    def lying(program, settings):
        found = real(program, settings)
        return replace(found, status="optimal", x=found.x * (1 + off))

    monkeypatch.setattr(clarabel, "solve", lying)
    run = cli("solve", MODELS / "newsvendor_cara.rom", "--json")
    assert (run.code, run.json["status"]) == (3, status)
    assert "no attempt passed the check" in run.err


def test_a_false_certificate_is_not_believed(monkeypatch):
    real, calls = clarabel.solve, []

    def hasty(program, settings):
        calls.append(1)
        return real(program, settings) if len(calls) > 1 else Solution("infeasible", z=np.ones(len(program.b)))

    monkeypatch.setattr(clarabel, "solve", hasty)
    assert rocc.load(MODELS / "newsvendor.rom").solve().objective == pytest.approx(175.5051)


@pytest.mark.parametrize("x", [-6, -1, 0, 0.5, 3, 8])
def test_the_inner_form_is_inside_the_cone_and_exact_at_its_centre(x):
    program = rocc.loads(f"var x; subject to c: x == {x}; minimize f: exp(x);").compile()
    for centre, tolerance in ((0, 2e-2), (x, 1e-6)):
        lowered = second_order.lowered(program, np.array([float(centre)])).program
        value = lowered.objective(clarabel.solve(lowered, Settings(options={"tol_gap_abs": 1e-11})).x)
        assert -1e-6 <= value / np.exp(x) - 1 <= tolerance


def test_the_step_into_each_cone_ends_inside_it():
    cones, rng = Cones(1, 2, np.array([3, 4]), 5, np.array([3])), np.random.default_rng(0)
    for _ in range(50):
        s = rng.normal(size=len(cones.owner))
        t = s + shortfall(cones, s)
        x, y, z = t[10:25].reshape(-1, 3).T
        matrix = np.zeros((3, 3))
        matrix[np.tril_indices(3)] = t[25:] / np.sqrt([1, 2, 1, 2, 2, 1])
        assert t[0] == 0
        assert min(t[1], t[2], t[3] - np.linalg.norm(t[4:6]), np.linalg.eigvalsh(matrix)[0]) >= -1e-12
        assert (
            np.where(y > 1e-200, y * np.exp(np.minimum(x / np.maximum(y, 1e-200), 700)) - z, np.maximum(x, -z)).max()
            <= 1e-9
        )
        dual = s + shortfall(cones, s, dual=True)
        assert dual[1:] @ t[1:] >= -1e-9


@pytest.mark.parametrize("x", [-0.5, -0.1, 0.2, 1])
def test_the_rough_form_is_the_pade_bound(x):
    program = rocc.loads(f"var x; subject to c: x == {x}; minimize f: exp(x);").compile()
    lowered = second_order.lowered(program, np.zeros(1), np.ones(1, bool)).program
    value = lowered.objective(clarabel.solve(lowered, Settings()).x)
    assert np.exp(x) < value == pytest.approx(1 + x + x**2 / (2 - 2 * x / 3), abs=1e-7)
