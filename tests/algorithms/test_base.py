"""What all methods share: rewriting the model, the deadline and Ctrl-C."""

import numpy as np
import pytest
from scipy import sparse

import rocc
from rocc.algorithms import deterministic_equivalent, rewrites
from rocc.algorithms.session import Session
from rocc.backend.solvers.base import Settings

TEXT = """random d in [2, 6]; var x in [0, 10]; recourse y >= 0;
    subject to c: x + y >= d; subject to k: y <= d; minimize f: 2 * x + y;"""


def solved(rewrite):
    task = rocc.loads(TEXT).task
    return deterministic_equivalent.solve(task.of(rewrite(task.model)), Session(Settings(), task.model.options))


def test_a_rule_that_observes_nothing():
    blind = solved(lambda model: rewrites.observing(model, np.zeros(1, int), sparse.csr_array((1, 2))))
    assert (solved(lambda model: model).objective, blind.objective) == pytest.approx((6, 2 * 4 + 2))


def test_listed_outcomes():
    outcomes = rewrites.listed(np.array([[1.0, 3], [1, 5]]))
    assert solved(lambda model: rewrites.on_outcomes(model, outcomes)).objective == pytest.approx(5)


def test_a_fixed_plan():
    assert solved(lambda model: rewrites.with_plan(model, np.full(model.columns.size, 1.0))).objective == pytest.approx(
        7
    )


def test_ctrl_c_returns_what_a_method_has_kept():
    task = rocc.loads(TEXT).task

    def method(keeps):
        def solve(task, session):
            session.kept = deterministic_equivalent.solve(task, session) if keeps else None
            raise KeyboardInterrupt

        return solve

    found = Session(Settings(), task.model.options).run(method(True), task)
    assert (found.objective, found.interrupted) == (pytest.approx(6), True)
    with pytest.raises(KeyboardInterrupt):
        Session(Settings(), task.model.options).run(method(False), task)
