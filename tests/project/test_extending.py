"""Each example in the architecture page is run as it stands, from one file, and then used to solve."""

import re
import runpy

import numpy as np
import pytest
from helpers import ROOT, cvar, solve
from scipy import stats

import rocc
from rocc.algorithms import registry
from rocc.algorithms.answer import DualBound
from rocc.algorithms.bracketing.refinement import Refinement
from rocc.backend.solvers.registry import BACKENDS
from rocc.lsp import words
from rocc.model.laws.catalogue import LAWS
from rocc.model.risk.catalogue import MEASURES

PAGE = (ROOT / "docs" / "architecture.md").read_text("utf-8")
DEMANDS, MASSES = np.array([2.0, 5, 12]), np.array([0.5, 0.4, 0.1])
DISCRETE = "random z ~ discrete([2, 5, 12], [0.5, 0.4, 0.1]); option rule = scenario;"


@pytest.fixture
def add(tmp_path, monkeypatch):
    """Run the example under a heading. What it registers is taken out again."""
    tables = [(table, dict(table)) for table in (LAWS, MEASURES, BACKENDS)]
    monkeypatch.setattr(registry, "ALGORITHMS", list(registry.ALGORITHMS))

    def run(heading):
        (path := tmp_path / "extension.py").write_text(
            re.search(rf"### {heading}\n.*?```python\n(.*?)```", PAGE, re.S)[1]
        )
        runpy.run_path(str(path))

    yield run
    for table, before in tables:
        table.clear()
        table.update(before)


def test_a_law(add):
    text = "random z ~ laplace(10, 2); var x >= 0, integer; minimize o: x + 5 * E(max(z - x, 0));"
    with pytest.raises(rocc.ModelError, match="expected a law"):
        rocc.loads(text)
    add("A law")
    law = stats.laplace(10, 2)
    best = min(x + 5 * law.expect(lambda z, x=x: z - x, lb=x) for x in range(8, 16))
    result = rocc.loads(text).solve(bracket=True)
    assert result.bracket.low <= best <= result.objective and result.guarantee == "safe"
    assert solve(text, tighten=1e-4).objective == pytest.approx(best, rel=2e-4)
    assert solve(text, samples=2000).objective == pytest.approx(best, rel=0.03)
    assert stats.kstest(result.simulate(n=2000).frame().to_numpy()[:, 0], law.cdf).pvalue > 1e-3
    assert words.function("laplace") == "laplace(centre, scale): a law"
    with pytest.raises(rocc.ModelError, match="the scale is positive"):
        rocc.loads(text.replace("10, 2", "10, 0"))


def test_a_risk_measure(add):
    add("A risk measure")
    model = (
        "var x >= 0, integer; recourse y >= 0; subject to c: y >= z - x; minimize o: 1.1 * x + MeanCVaR(2 * y, 0.75);"
    )
    shortages = [2 * np.maximum(DEMANDS - x, 0) for x in range(13)]
    best = min(1.1 * x + (MASSES @ each + cvar(each, MASSES, 0.75)) / 2 for x, each in enumerate(shortages))
    result = solve(DISCRETE + model)
    assert (result.objective, result.guarantee) == (pytest.approx(best), "exact")
    assert result.to_dict()["audit"] == {"ok": True, "checked": 4, "skipped": 0, "refuted": []}
    # That distribution fits these facts, so no plan for all of them costs less.
    robust = rocc.loads("random z in [2, 12]; ambiguity { E(z) == 4.2; }" + model).solve(bracket=True)
    assert robust.guarantee == "safe" and robust.objective >= best and robust.status == "optimal"
    assert "half the CVaR" in words.function("MeanCVaR")


def test_the_audit_refutes_a_measure_that_is_reformulated_wrongly(add, monkeypatch):
    add("A risk measure")
    monkeypatch.setattr(MEASURES[max(MEASURES)], "reformulate", lambda worst, cost, _: worst.expectation(cost))
    assert rocc.loads(DISCRETE + "minimize o: MeanCVaR(z, 0.75);").solve().status == "inaccurate"


@pytest.mark.parametrize(("fee", "built"), [(1, 1), (9, 0)])
def test_an_algorithm(add, fee, built):
    text = f"""{DISCRETE} var b binary; var x >= 0; subject to c: x <= 20 * b;
        minimize o: {fee} * b + x + 3 * E(max(z - x, 0));"""
    before = solve(text)
    add("An algorithm")
    result = solve(text)
    assert (result.to_dict()["method"], result["b"]) == ("both ways", built)
    assert result.objective == pytest.approx(before.objective) == pytest.approx(min(3 * 4.2, fee + 5 + 3 * 0.7))
    assert solve(text.replace("binary", "in [0, 2], integer")).to_dict()["method"] == "whole"  # it refuses
    assert solve(text + "subject to d: x >= 1;").to_dict()["method"] == "whole"  # it finds out on the way


def test_a_refinement(add):
    class Jensen(Refinement):
        name = "the mean outcome"

        def refusal(self, task):
            return None

        def refine(self, tracker):
            tracker.bound(DualBound(10.0, self.name))

    registry.register(Jensen())
    model = rocc.loads("random z ~ uniform(8, 12); var x; minimize o: x + 2 * E(max(z - x, 0));", tighten=0.2)
    assert model.explain().to_dict()["tighten"][0] == model.solve().to_dict()["bracket"]["method"] == "the mean outcome"


@pytest.mark.parametrize("kind", ["", ", integer"])
def test_a_back_end(add, kind):
    add("A back end")
    text = f"random z in [1, 2.5]; var x >= 0{kind}; var y >= 0{kind}; subject to c: 2 * x + y >= 3 * z; minimize o: 3 * x + 2 * y;"
    result = solve(text, "scipy")
    assert (result.to_dict()["solver"], result.objective) == ("scipy", pytest.approx(12 if kind else 11.25))
    assert rocc.loads(text + "subject to d: x + y <= 1;").solve("scipy").status == "infeasible"
    assert "scipy" in [each["name"] for each in rocc.available_solvers().to_dict()["solvers"]]
    with pytest.raises(rocc.SolverError, match="scipy cannot take second-order cones"):
        rocc.loads(text + "subject to d: norm2(x, y) <= 9;").solve("scipy")
