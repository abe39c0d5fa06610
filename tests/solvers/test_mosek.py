"""The MOSEK back end. Without a licence, MOSEK itself checks Clarabel's primal and dual against the task we build."""

import mosek
import numpy as np
import pytest
import readers
from formats.test_formats import CONES, EXPONENTIAL, SEMIDEFINITE
from helpers import MODELS

import rocc
from rocc.backend.conic import certificates, check
from rocc.backend.solvers import clarabel, driver, registry
from rocc.backend.solvers import mosek as backend
from rocc.backend.solvers.base import Settings

LINEAR = "var x >= -4; var y; subject to a: x + y == 3; subject to b: y - x <= 9; maximize f: 2 + y;"
CONTINUOUS = [LINEAR, CONES.replace("integer, ", ""), EXPONENTIAL, SEMIDEFINITE]
LICENSED = backend.licence_problem() is None


def put(task, program, x, z):
    """Load a solution, by the conventions in MOSEK's manual."""
    linear, size = program.cones.zero + program.cones.nonnegative, len(x)
    y, none, unknown = -z[:linear], np.zeros(size), mosek.stakey.unk
    which = mosek.soltype.itg if program.integer.any() else mosek.soltype.itr
    duals = y, np.maximum(y, 0), np.maximum(-y, 0), none, none, none, z[backend.cone_order(program.cones)]
    task.putsolutionnew(which, [unknown] * linear, [unknown] * size, [], (program.A @ x)[:linear], x, *duals)
    return which


class Unlicensed(mosek.Task):
    """A task whose optimizer is Clarabel, and whose statuses are as given."""

    def __init__(self, program, state, problem=mosek.prosta.unknown, ending=mosek.rescode.ok):
        super().__init__()
        self.given = program, state, problem, ending

    def optimize(self):
        program = self.given[0]
        found = driver.solve(program, Settings("scip" if program.integer.any() else "clarabel"))
        put(
            self,
            program,
            np.zeros(len(program.c)) if found.x is None else found.x,
            np.zeros(len(program.b)) if found.z is None else found.z,
        )
        return self.given[3]

    def getsolsta(self, which):
        return self.given[1]

    def getprosta(self, which):
        return self.given[2]


@pytest.mark.parametrize("text", CONTINUOUS)
def test_mosek_finds_the_solution_feasible_and_optimal_for_our_task(text):
    program = rocc.loads(text).compile()
    found = clarabel.solve(program, Settings())
    with mosek.Task() as task:
        backend.load(task, program, Settings())
        info = task.getsolutioninfonew(put(task, program, found.x, found.z))
        primal, dual, violations = info[0], info[8], info[1:8] + info[9:]
        assert (primal, dual) == pytest.approx([program.c @ found.x + program.constant] * 2, abs=1e-6)
        assert max(violations) < 1e-6
        if program.cones.counts[2:].any():  # the check can fail: reversing the cones' rows is caught
            task.putafegslice(0, task.getnumafe(), list(task.getafegslice(0, task.getnumafe()))[::-1])
            info = task.getsolutioninfonew(put(task, program, found.x, found.z))
            assert max(info[1:8]) > 1e-3


@pytest.mark.parametrize("text", [*CONTINUOUS, CONES])
def test_the_task_read_back_has_the_same_optimum(text):
    model = rocc.loads(text)
    with mosek.Task() as task:
        backend.load(
            task, program := model.compile(), Settings(time_limit=7, gap=0.01, options={"MSK_IPAR_NUM_THREADS": 1})
        )
        again = readers.from_task(task)
        assert (task.getdouparam(mosek.dparam.optimizer_max_time), task.getdouparam(mosek.dparam.mio_tol_rel_gap)) == (
            7,
            0.01,
        )
        assert task.getintparam(mosek.iparam.num_threads) == 1
    assert program.sense * again.objective(driver.solve(again, Settings()).x) == pytest.approx(
        model.solve().objective, abs=1e-6
    )


@pytest.mark.parametrize("text", [*CONTINUOUS, CONES])
def test_results_come_back_in_our_order(text):
    program = rocc.loads(text).compile()
    state = mosek.solsta.integer_optimal if program.integer.any() else mosek.solsta.optimal
    found = backend.solve(program, Settings(), Unlicensed(program, state))
    assert found.status == "optimal"
    assert check.quality(program, found.x, found.z).excess <= 1


def test_statuses_and_certificates():
    program = rocc.loads("var x; var y; subject to a: norm2(x, y) <= 1; subject to b: x >= 2;").compile()
    found = backend.solve(program, Settings(), Unlicensed(program, mosek.solsta.prim_infeas_cer))
    assert found.status == "infeasible"
    assert certificates.proves_infeasible(program, found.z)
    program = rocc.loads("var x; var y; subject to a: norm2(x, 1) <= y; maximize f: x;").compile()
    found = backend.solve(program, Settings(), Unlicensed(program, mosek.solsta.dual_infeas_cer))
    assert found.status == "unbounded"
    assert certificates.proves_unbounded(program, found.x)
    program = rocc.loads(LINEAR).compile()
    for ending, status in ((mosek.rescode.trm_max_time, "limit"), (mosek.rescode.trm_stall, "inaccurate")):
        assert (
            backend.solve(program, Settings(), Unlicensed(program, mosek.solsta.unknown, ending=ending)).status
            == status
        )


def test_auto_prefers_a_licensed_mosek(monkeypatch):
    monkeypatch.setattr(backend.Mosek, "is_worth_trying", lambda _: True)
    monkeypatch.setattr(backend, "licence_problem", lambda: None)
    assert registry.choose(rocc.loads(LINEAR).compile(), Settings()).name == "mosek"


@pytest.fixture
def seemingly_licensed(monkeypatch):
    monkeypatch.setattr(backend.Mosek, "is_worth_trying", lambda _: True)
    monkeypatch.setattr(registry, "_refused", set())
    monkeypatch.setattr(backend, "licence_problem", lambda: None)


@pytest.mark.usefixtures("seemingly_licensed")
def test_cones_need_a_licence_of_their_own(monkeypatch):
    monkeypatch.setattr(backend, "conic_licence_problem", lambda: "no cones")
    assert [registry.choose(rocc.loads(text).compile(), Settings()).name for text in CONTINUOUS[:2]] == [
        "mosek",
        "clarabel",
    ]


@pytest.mark.usefixtures("seemingly_licensed")
def test_auto_falls_back_when_the_licence_fails_in_the_solve(cli, monkeypatch):
    def refuse(_):
        raise mosek.Error(mosek.rescode.err_license_max, "All seats are taken.")

    monkeypatch.setattr(mosek.Task, "optimize", refuse)
    run = cli("solve", "m.rom", "--json", files={"m.rom": LINEAR})
    assert (run.json["objective"], run.json["solver"]) == (pytest.approx(8), "highs")
    assert "All seats are taken" in run.err
    run = cli("solve", "m.rom", "--solver", "mosek")
    assert (run.code, "All seats are taken" in run.err) == (3, True)


def test_an_error_while_loading_is_a_failure_with_its_reason():
    found = backend.solve(rocc.loads("var x >= 1; minimize f: 1e17 * x;").compile(), Settings())
    assert (found.status, "huge_c" in found.detail) == ("failed", True)


@pytest.mark.parametrize("small", [1e-11, 1e-13])
def test_a_small_coefficient_is_kept_or_noted(small, caplog):
    program = rocc.loads(f"var x; var y; subject to c: {small} * x + y <= 1; maximize f: x;").compile()
    with mosek.Task() as task:
        backend.load(task, program, Settings())
        assert (small in task.getatrip()[2]) != ("for zero" in caplog.text)


@pytest.mark.skipif(LICENSED, reason="a licence is present")
def test_without_a_licence_it_says_what_to_do(cli):
    run = cli("solve", MODELS / "newsvendor.rom", "--solver", "mosek")
    assert (run.code, run.out) == (3, "")
    assert "mosek.lic" in run.err
    with pytest.raises(rocc.SolverError, match="licence"):
        backend.solve(rocc.loads(LINEAR).compile(), Settings())


def test_without_the_package_it_says_what_to_do(cli, monkeypatch):
    monkeypatch.setattr(backend.Mosek, "package", "not_installed")
    run = cli("solve", MODELS / "newsvendor.rom", "--solver", "mosek")
    assert run.code == 3
    assert "pip install" in run.err


@pytest.mark.skipif(not LICENSED, reason="needs a MOSEK licence")
@pytest.mark.parametrize("text", [*CONTINUOUS, CONES])
def test_real_solves(text):
    model = rocc.loads(text)
    assert model.solve("mosek").objective == pytest.approx(
        model.solve("scip" if text is CONES else "clarabel").objective, abs=1e-5
    )
