"""The parts that bounds are made of, each against SciPy or brute force."""

import bracket_models
import numpy as np
import pytest
from scipy import stats

import rocc
from rocc.model.laws import catalogue
from rocc.model.laws.marginal import Marginal
from rocc.model.uncertainty.vertices import vertices

LAWS = {
    ("normal", 3, 2): stats.norm(3, 2),
    ("uniform", 1, 4): stats.uniform(1, 3),
    ("poisson", 6): stats.poisson(6),
    ("exponential", 1, 3): stats.expon(1, 2),
    ("lognormal", 0.5, 0.4): stats.lognorm(0.4, scale=np.exp(0.5)),
    ("triangular", 1, 2, 5): stats.triang(0.25, 1, 4),
    ("gamma", 2.5, 3): stats.gamma(2.5, scale=3),
    ("weibull", 1.7, 3): stats.weibull_min(1.7, scale=3),
    ("beta", 2, 5): stats.beta(2, 5),
    ("pareto", 3.5, 2): stats.pareto(3.5, scale=2),
    ("student", 4, 1, 2): stats.t(4, 1, 2),
    ("binomial", 30, 0.3): stats.binom(30, 0.3),
}


@pytest.mark.parametrize(("stated", "law"), LAWS.items(), ids=[kind for kind, *_ in LAWS])
def test_cells_and_corners_enclose_a_convex_cost(stated, law):
    kind, *parameters = stated
    own = Marginal(catalogue.LAWS[kind](np.array([1]), tuple(np.array([float(p)]) for p in parameters)))
    levels = np.array([0.03, 0.5, 0.9])
    assert own.law.ppf(levels) == pytest.approx(law.ppf(levels))
    kink = law.ppf(0.7) + 0.013
    truth = law.expect(lambda z: z - kink, lb=np.ceil(kink) if hasattr(law, "pmf") else kink)
    assert own.excess(np.array([kink])) == pytest.approx(truth, rel=1e-6)
    for count, slack in ((5, 0.8), (200, 0.002)):
        means, masses = own.cells(count)
        weights, _, beyond = own.corners(grid := own.grid(count))
        low, high = masses @ np.maximum(means - kink, 0), weights @ np.maximum(grid - kink, 0) + beyond
        assert truth * (1 - slack) <= low <= truth * (1 + 1e-7) and truth * (1 - 1e-7) <= high <= truth * (1 + slack)


@pytest.mark.parametrize("seed", range(12))
def test_no_vertex_is_missed(seed):
    rng = np.random.default_rng(seed)
    facets = rng.integers(-2, 4, (rng.integers(1, 5), 4))
    limits = rng.integers(1, 7, len(facets)) / 2  # halves make degenerate vertices
    cuts = (" + ".join(f"{a} * z[{i}]" for i, a in enumerate(row, 1)) for row in facets)
    facts = "".join(f"{cut} <= {limit};" for cut, limit in zip(cuts, limits, strict=True))
    model = rocc.loads(f"random z[1..4] in [0, 1]; ambiguity {{ {facts} }} minimize o: z[1];").solve().solved.model
    found = vertices(model.ambiguity.support, np.full(5, np.nan), 10_000)[:, 1:]
    assert (found @ facets.T <= limits + 1e-9).all()
    assert np.abs(bracket_models.vertices(facets, limits)[:, None] - found).sum(axis=2).min(axis=1).max() < 1e-8
