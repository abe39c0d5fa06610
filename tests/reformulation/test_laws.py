"""Joint normal laws and the further laws, against closed forms and quadrature."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import cvar, listed, solve
from scipy import stats

S, MU = np.array([[4.0, 1.0, -1.0], [1.0, 2.0, 0.5], [-1.0, 0.5, 3.0]]), np.array([1.0, 2.0, 0.5])
JOINT = f"set A = 1..3; param S[A, A] = {listed(S)}; param mu[A] = {listed(MU)}; random r[A] ~ normal(mu, S);"
LAWS = {
    "lognormal(1, 0.5)": stats.lognorm(0.5, scale=np.e),
    "triangular(1, 2, 6)": stats.triang(0.2, 1, 5),
    "gamma(3, 2)": stats.gamma(3, scale=2),
    "weibull(1.5, 4)": stats.weibull_min(1.5, scale=4),
    "beta(2, 5)": stats.beta(2, 5),
    "binomial(12, 0.3)": stats.binom(12, 0.3),
}


def test_a_joint_normal_law_has_the_closed_forms():
    mean, std = MU @ [1, -2, 1], np.sqrt([1, -2, 1] @ S @ [1, -2, 1])
    for measure, truth in {
        "CVaR(e, 0.9)": mean + std * stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1,
        "EVaR(e, 0.9)": mean + std * np.sqrt(-2 * np.log(0.1)),
        "-CARA(-e, 3)": mean + std**2 / 6,
        "E(e^2)": mean**2 + std**2,
    }.items():
        result = solve(f"{JOINT} let e = r[1] - 2 * r[2] + r[3]; minimize f: {measure};")
        assert (result.objective, result.guarantee) == (pytest.approx(truth, 1e-6), "exact")


def test_draws_from_a_joint_normal_law_have_its_covariance():
    draws = solve(f"{JOINT} minimize f: E(sum(r));").simulate(n=20_000).frame().to_numpy()[:, :3]
    assert np.cov(draws.T) == pytest.approx(S, abs=0.12)


@pytest.mark.parametrize("law", LAWS)
def test_a_further_law_gets_bounds_that_hold(law):
    truth, head = LAWS[law], f"random z ~ {law};"
    points, masses = truth.ppf((np.arange(400) + 0.5) / 400), np.full(400, 1 / 400)
    assert solve(f"{head} minimize f: E(z);").objective == pytest.approx(truth.mean())
    tail = solve(f"{head} minimize f: CVaR(z, 0.8);").objective
    assert cvar(points, masses, 0.8) <= tail <= truth.mean() + 2 * truth.std() + 1e-6
    assert (
        solve(f"{head} maximize f: CARA(z, 3);").objective <= -3 * np.log(truth.expect(lambda z: np.exp(-z / 3))) + 1e-6
    )
    drawn = solve(f"{head} option samples = 500; minimize f: E(z);").objective
    assert drawn == pytest.approx(truth.mean(), abs=4 * truth.std() / np.sqrt(500))


@pytest.mark.parametrize("law", ["gamma(3, 2)", "binomial(12, 0.3)"])
def test_a_law_with_a_closed_mgf_is_exact(law):
    result = solve(f"random z ~ {law}; maximize f: CARA(-z, 8);")
    truth = -8 * np.log(LAWS[law].expect(lambda z: np.exp(z / 8), ub=min(400, LAWS[law].support()[1])))
    assert (result.objective, result.guarantee) == (pytest.approx(truth, 1e-6), "exact")


def test_a_solve_does_not_load_scipy_stats():
    code = "import sys, rocc; rocc.loads('random z ~ gamma(3, 1); minimize f: CVaR(z, 0.9);').solve();"
    subprocess.run([sys.executable, "-c", code + "sys.exit('scipy.stats' in sys.modules)"], check=True)
