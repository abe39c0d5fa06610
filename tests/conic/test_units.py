"""An answer is the same in any units, and a slightly wrong one is refuted in any units."""

from dataclasses import replace

import numpy as np
import pytest
import unit_models
from helpers import MODELS, ROOT, optimum, solve

import rocc
from rocc.algorithms.retries import sequence
from rocc.backend.conic import certificates, check
from rocc.backend.conic.units import natural
from rocc.backend.solvers import clarabel, continuous, driver, highs
from rocc.backend.solvers.base import Settings, Solution
from rocc.model.uncertainty.outcome_sets import ConvexOutcomes

FAULTS = ROOT / "tests" / "faults"


@pytest.mark.parametrize("path", sorted((FAULTS / "units").glob("*.rom")), ids=lambda path: path.stem)
def test_models_in_awkward_units(cli, path):
    assert cli("test", path, "-j", 1).code == 0
    run = cli("solve", path, "--verify", "--json")
    assert run.json["status"] == "unbounded" or run.json["verification"]["ok"]


@pytest.mark.parametrize("seed", range(120))
def test_restated_models_keep_their_answers(seed):
    assert unit_models.verdict(seed) == "right"


@pytest.mark.parametrize("seed", range(8))
def test_the_natural_units_follow_a_change_of_units(seed):
    rng, program = np.random.default_rng(seed), rocc.load(MODELS / "project_chance.rom", H=2, W=3).compile()
    columns, cones = 10 ** rng.uniform(-9, 9, len(program.c)), 10 ** rng.uniform(-9, 9, len(program.cones.lengths))
    rows, matrix = cones[program.cones.owner], program.A.copy()
    matrix.data = matrix.data * rows[matrix.indices] * columns[program.entry_columns]
    other = replace(program, A=matrix, b=program.b * rows, c=program.c * columns * 1e7)
    assert natural(other).columns * columns == pytest.approx(natural(program).columns, rel=1e-6)


PLANTED = [seed for seed in range(60) if unit_models.case(seed).kind not in unit_models.UNPLANTED]


@pytest.mark.parametrize("seed", PLANTED)
@pytest.mark.parametrize("error", [1e-3, -1e-3])
def test_the_check_refutes_a_planted_error(seed, error):
    case = unit_models.case(seed)
    program = rocc.loads(case.text, **case.units).compile().relaxed()
    found = driver.solve(program, Settings())
    assert check.quality(program, found.x * (1 + error), found.z).excess > 1


@pytest.mark.parametrize("seed", [seed for seed in range(100) if unit_models.case(seed).kind in unit_models.VERIFIED])
def test_verify_and_the_audit_refute_a_planted_error(cli, monkeypatch, seed):
    case, real = unit_models.case(seed), driver.solve
    arguments = "solve", "m.rom", "--data", "units.json", "--verify", "--json"
    files = {"m.rom": case.text, "units.json": unit_models.as_json(case.units)}
    assert cli(*arguments, files=files).json["verification"]["ok"]

    def too_good(program, *rest):
        found = real(program, *rest)
        if found.x is None:
            return found
        return replace(found, x=found.x * np.where(program.integer, 1, 1 - 1e-3 * np.sign(program.c @ found.x)))

    monkeypatch.setattr(driver, "solve", too_good)
    run = cli(*arguments, "--no-audit")
    assert (run.code, run.json["status"], run.json["verification"]["ok"]) == (3, "optimal", False)
    run = cli(*arguments)
    assert (run.code, run.json["status"], run.json["audit"]["ok"]) == (3, "inaccurate", False)


def test_verify_and_simulate_refute_a_plan_that_ignores_parts_per_billion(cli, monkeypatch):
    real = driver.solve
    monkeypatch.setattr(driver, "solve", lambda p, *rest: replace(real(p, *rest), x=np.eye(len(p.c))[2]))
    path = FAULTS / "units" / "parts_per_billion.rom"
    assert cli("solve", path, "--verify").code == 3
    assert cli("simulate", path, "--json").json["violation"]["limit"] > 0.99


def test_verify_does_not_trust_an_outcome_outside_the_set(cli, monkeypatch):
    path = FAULTS / "units" / "narrow_set.rom"
    (found, _) = cli("solve", path, "--verify", "--json").json["verification"]["statements"]
    assert found["outcome"] == pytest.approx({"u[1]": 1e-8, "u[2]": 5e-9}, rel=1e-6, abs=0)
    monkeypatch.setattr(ConvexOutcomes, "maximisers", lambda _, slopes: np.array([[1, 1e-8, 1e-8]]))
    (found, _) = cli("solve", path, "--verify", "--json").json["verification"]["statements"]
    assert (found["slack"], found["method"]) == (None, "the solver could not search the set")


@pytest.mark.parametrize("tiny", [1e-12, 1e-15, 1e-17, 1e-30, 1e-300])
def test_what_rounding_left_of_a_0_sets_no_unit(tiny):
    """At `z = 1` the least `u` is 1, so `k` must be 0.9."""
    text = f"""
        random z in [0, 1]; random u; ambiguity {{ abs(z - {tiny}) <= u; }}
        var k >= 0; recourse y; subject to c: abs(z) <= y <= k * u + 0.1; minimize f: k;
    """
    assert rocc.loads(text).solve().objective == pytest.approx(0.9)


def test_a_wrong_reduced_cost_at_0_fails_the_check():
    program = rocc.load(FAULTS / "units" / "profit_in_millions.rom").compile()
    assert check.quality(program, np.zeros(2), np.zeros(len(program.b))).error > 1


def test_the_report_shows_what_matters_and_hides_noise(cli):
    assert "5e-06" in cli("solve", FAULTS / "units" / "printed_as_zero.rom").out
    text = "var x >= 0; var y >= 0; subject to c: norm2(x, y) <= 1e-9; maximize f: x - y;"
    shown = dict(line.split() for line in str(solve(text)).split("Decisions\n")[1].splitlines()[:2])
    assert shown == {"x": "1e-09", "y": "0"}


HARD = {
    "var x >= 0; var s >= 0; subject to c: x <= 2 + s; maximize f: x - 1e12 * s;": 2,
    "var x[1..2] >= 0; var y in [0, 100]; subject to l: x[1] + x[2] <= 1e18; subject to c: x[1] + x[2] <= y; maximize f: x[1] + 2 * x[2];": 200,
    "var x >= 1e-12; var u >= 0; var y in [5, 5]; subject to c: x + u <= 100; maximize f: x + y;": 105,
    "var x >= 0; var y in [0, 0.5]; subject to c: 1e-14 * x + y >= 1; subject to e: x + y >= 1; minimize f: x;": 5e13,
    "var x >= 0; var y >= 0; subject to c: 1e-13 * x + y <= 1; subject to e: x + y >= 1; maximize f: x + y;": 1e13,
    "var x in [0, 1]; subject to c: 1e25 * x <= 5e24; maximize f: 1e22 * x;": 5e21,
}


@pytest.mark.parametrize("solver", ["highs", "clarabel", "scip"])
@pytest.mark.parametrize("text", HARD)
def test_numbers_beyond_a_solvers_thresholds(text, solver):
    assert solve(text, solver).objective == pytest.approx(HARD[text], rel=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_curves_with_no_constant_to_size_them(unit):
    assert optimum(f"var x; maximize f: {unit} * x - x^2;") == pytest.approx(unit**2 / 4, rel=1e-5, abs=0)
    assert optimum(f"var x; maximize f: sqrt(x) - x / {unit};") == pytest.approx(unit / 4, rel=1e-5, abs=0)
    assert optimum(f"var x; maximize f: log(x) - x / {unit};") == pytest.approx(np.log(unit) - 1)


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("random z in [0, 2e-13]; subject to c: z <= 1e-13;", "infeasible"),
        ("var x >= 0; subject to c: 2e-13 <= 1e-13; minimize f: x;", "infeasible"),
        ("random z[1..30] in [0, 0.1]; subject to c: sum(z[i] for i in 1..30) <= 3;", "optimal"),
        ("subject to c: sum(0.0001 for i in 1..10000) == 1;", "optimal"),
        ("param p = 0.1 + 0.2 - 0.3; subject to c: p == 0;", "optimal"),
    ],
)
def test_a_row_without_decisions_holds_to_within_rounding(text, status):
    assert rocc.loads(text).solve().status == status


@pytest.mark.parametrize("solver", ["highs", "scip", "outer"])
@pytest.mark.parametrize("big", [1e7, 1e13])
def test_big_m_values_open_nothing(solver, big):
    costless = f"var o binary; var x >= 0; var b >= 0; subject to l: x <= {big} * o; subject to n: x + b >= 5; minimize f: 100 * o + 50 * b;"
    either = f"var o binary; var x in [0, 100]; subject to l: x <= 3 + {big} * (1 - o); subject to m: x >= 7 - {big} * o; minimize f: 2 * o + abs(x - 4);"
    assert (solve(costless, solver).objective, solve(either, solver).objective) == pytest.approx((100, 3))


def test_a_coefficient_that_an_integer_solver_drops_is_named(cli):
    text = "var x[1..3] binary; subject to c: 1e10 * x[1] + x[2] + x[3] <= 1e10 + 1; maximize f: 4 * x[1] + x[2] + 1.5 * x[3];"
    run = cli("solve", "m.rom", "--solver", "scip", "--json", files={"m.rom": text})
    assert (run.json["objective"], "coefficient of c" in run.err) == (5.5, True)


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("var x[1..2] >= 0; subject to c: x[1] + x[2] <= 1; subject to d: x[1] - x[2] >= 2;", "infeasible"),
        ("var x[1..2] >= 0; subject to c: x[1] - x[2] <= 1; maximize f: x[1];", "unbounded"),
    ],
)
def test_highs_gives_a_certificate_that_holds(text, status):
    program = rocc.loads(text).compile()
    found = highs.solve(program, Settings())
    assert found.status == status
    assert (
        certificates.proves_unbounded(program, found.x)
        if found.z is None
        else certificates.proves_infeasible(program, found.z)
    )


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_a_claim_without_a_certificate_is_not_believed(monkeypatch, status):
    monkeypatch.setattr(highs, "solve", lambda *_: Solution(status))
    assert optimum("var x in [1, 2]; maximize f: x;") == pytest.approx(2)


def stalling(monkeypatch, where):
    real = clarabel.solve
    monkeypatch.setattr(clarabel, "solve", lambda p, s: Solution("failed") if where(p) else real(p, s))


def on_exponentials(monkeypatch):
    stalling(monkeypatch, lambda program: program.cones.exponential)
    return rocc.load(MODELS / "newsvendor_cara.rom").solve()


def on_all(monkeypatch):
    stalling(monkeypatch, lambda program: True)
    return rocc.load(MODELS / "lot_sizing.rom").solve()


def imprecise(monkeypatch, unless):
    """Clarabel, but a little off whenever its options lack something."""
    real = clarabel.solve

    def solve(program, settings):
        found = real(program, settings)
        return found if unless(settings.options) else replace(found, x=found.x * (1 + 1e-5))

    monkeypatch.setattr(clarabel, "solve", solve)
    monkeypatch.setattr(continuous, "_REFITS", 0)
    return rocc.load(MODELS / "newsvendor.rom").solve()


SCARF = "random d; ambiguity { E(d) == 100; std(d) <= 20; } var x; minimize o: x + E(1e14 * max(d - x, 0));"
NEEDS = {
    "prove_without_escapes": lambda _: rocc.loads(
        "var x >= 2; subject to c: x <= 1; minimize f: x^2 + exp(x);"
    ).solve(),
    "tighten_tolerances": lambda patch: imprecise(
        patch, lambda options: options.get("tol_feas", 1) < 1e-10 and "max_iter" in options
    ),
    "boost_cones": lambda _: rocc.loads(SCARF).solve(),
    "fit_units": lambda _: rocc.loads("var x >= 40; minimize f: exp(x);").solve(),
    "refine_steps": lambda patch: imprecise(patch, lambda options: "static_regularization_constant" in options),
    "change_solver": on_all,
    "lower_exponentials": on_exponentials,
}


@pytest.mark.parametrize("strategy", continuous.STRATEGIES, ids=lambda strategy: strategy.__name__)
def test_each_strategy_is_needed(monkeypatch, strategy):
    monkeypatch.setattr(sequence, "ways", lambda *_: ())
    with monkeypatch.context() as patch:
        assert NEEDS[strategy.__name__](patch).status in ("optimal", "infeasible")
    monkeypatch.setattr(continuous, "STRATEGIES", [other for other in continuous.STRATEGIES if other is not strategy])
    assert NEEDS[strategy.__name__](monkeypatch).status in ("failed", "inaccurate")
