"""One model as a conic program derived by hand, in vectorised CVXPY, solved by Clarabel."""

import time

import cvxpy as cp
import harness
import numpy as np
from harness import OMEGA, P, Q, adder, report, request
from scipy import sparse


def inventory(T):
    """Demand is its nominal value plus a swing in [-1, 1]. The stock's coefficients are variables, by differences."""
    nominal, cost = harness.inventory(T)
    period, seen = np.tril_indices(T, -1)
    by_period, by_seen, swing = adder(period, T), adder(seen, T), 0.2 * nominal
    base, slope, size = cp.Variable((T, 3)), cp.Variable((len(seen), 3)), cp.Variable((len(seen), 3))
    stock, stock_slope, stock_size = cp.Variable(T), cp.Variable(len(seen)), cp.Variable(len(seen))
    later = np.flatnonzero(period > seen + 1)
    before = sparse.csr_array((np.ones(len(later)), (later, later - period[later] + 1)), shape=(len(seen),) * 2)
    rows = [
        slope <= size,
        -slope <= size,
        base >= by_period @ size,
        base + by_period @ size <= 567,
        cp.sum(base, axis=0) + cp.sum(cp.abs(by_seen @ slope), axis=0) <= 13600 * T / 24,
        stock == cp.hstack([500, stock[:-1]]) + cp.sum(base, axis=1) - nominal,
        stock_slope == before @ stock_slope + cp.sum(slope, axis=1) - swing[seen] * (period == seen + 1),
        stock_slope <= stock_size,
        -stock_slope <= stock_size,
        stock - by_period @ stock_size - swing >= 500,
        stock + by_period @ stock_size + swing <= 2000,
    ]
    exposure = by_seen @ cp.sum(cp.multiply(cost.T[period], slope), axis=1)
    return cp.sum(cp.multiply(cost.T, base)) + cp.norm1(exposure), rows


def lot_sizing(n):
    """The dual of the budget set. A store sends nothing to itself."""
    source, sink = np.nonzero(~np.eye(n, dtype=bool))
    net, distance = adder(sink) - adder(source), harness.distances(n)[source, sink]
    stock, base, slope = cp.Variable(n), cp.Variable(len(sink)), cp.Variable((len(sink), n))

    def worst(slopes):
        price = cp.Variable((slopes.shape[0], 1), nonneg=True)
        return 20 * np.sqrt(n) * price[:, 0] + 20 * cp.sum(cp.pos(slopes - price), axis=1)

    rows = [stock >= 0, stock <= 20, worst(-slope) <= base, worst(np.eye(n) - net @ slope) <= stock + net @ base]
    return 20 * cp.sum(stock) + distance @ base + worst(distance[None] @ slope)[0], rows


def project_budget(H, W):
    """Chen, Sim and Sun, Theorem 1."""
    tail, head = harness.arcs(H, W)
    count, gaps = len(tail), (adder(head) - adder(tail, H * W)).T.tocsc()[:, 1:]
    crash, base, slope = cp.Variable(count), cp.Variable(H * W - 1), cp.Variable((H * W - 1, count))
    constants = cp.hstack([100 - crash - gaps @ base, base[-1] - 100 * (H + W - 2)])
    slopes = cp.vstack([100 * np.eye(count) - gaps @ slope, slope[-1:]])
    high, low, u = (
        cp.Variable(slopes.shape, nonneg=True),
        cp.Variable(slopes.shape, nonneg=True),
        cp.Variable(slopes.shape),
    )
    rest, box = slopes - high + low, cp.sum(0.25 * high + 25 / 900 * low, axis=1)
    rows = [u >= P * rest, u >= -Q * rest, cp.SOC(-(constants + box) / OMEGA, u, axis=1), crash >= 0, crash <= 25]
    return cp.sum(crash), rows


def project_expected(H, W, beta=0.2):
    """Chen, Sim, Sun and Zhang: each arc's slack is deflected at price 1, under the bound of their Theorem 1."""
    tail, head = harness.arcs(H, W)
    count, gaps = len(tail), (adder(head) - adder(tail, H * W)).T.tocsc()[:, 1:]
    below, above, std = 1 / (2 * (1 - beta)), 1 / (2 * beta), 1 / (2 * np.sqrt(beta * (1 - beta)))
    steady, base, slope = cp.Variable(count), cp.Variable(H * W - 1), cp.Variable((H * W - 1, count))
    slack, slopes = gaps @ base - 3, gaps @ slope - 3 * cp.diag(1 - steady)
    s, t, u, v = (cp.Variable((count, count), nonneg=True) for _ in range(4))
    first, second, root = (
        cp.sum(above * s + below * t, axis=1),
        cp.sum(above * u + below * v, axis=1),
        cp.Variable(count),
    )
    cone = cp.SOC(root, cp.hstack([(first - second - slack)[:, None], std * (t + u - s - v - slopes)]), axis=1)
    return base[-1] + cp.sum(first + second + root - slack) / 2, [cone, steady >= 0, steady <= 1, cp.sum(steady) <= 8]


def portfolio_wasserstein(n, days):
    """Mohajerin Esfahani and Kuhn, with no support."""
    share, level, price = cp.Variable(n, nonneg=True), cp.Variable(), cp.Variable()
    excess = cp.sum(cp.pos(-harness.returns(n, days) @ share - level)) / days
    return level + 10 * (0.005 * price + excess), [share <= price, cp.sum(share) == 1]


def ev_charging(T, stay, sizes):
    """The expected peak is at most `k log sum_t exp(L_t / k)`, where `L_t` is the Poisson log-MGF of the load."""
    arrival, length, size = np.indices((T, stay, sizes)).reshape(3, -1) + 1
    arrival, length, size = (each[arrival + length - 1 <= T] for each in (arrival, length, size))
    kind = np.repeat(np.arange(len(length)), length)
    period = arrival[kind] - 1 + np.arange(len(kind)) - (np.cumsum(length) - length)[kind]
    rate = (720 / (T * stay * sizes) * (1 + 0.8 * np.sin(2 * np.pi * arrival / T)))[kind]
    tariff = 0.1 + 0.05 * np.cos(2 * np.pi * (period + 1) / T)
    power, growth, share, k, peak = (
        cp.Variable(len(kind)),
        cp.Variable(len(kind)),
        cp.Variable(T),
        cp.Variable(),
        cp.Variable(),
    )
    rows = [
        power >= 0,
        power <= 7,
        adder(kind) @ power == 7 * length * size / (sizes + 1),
        cp.ExpCone(power, k * np.ones(len(kind)), k + growth),
        cp.ExpCone(adder(period) @ cp.multiply(rate, growth) - peak, k * np.ones(T), share),
        cp.sum(share) <= k,
    ]
    return (tariff * rate) @ power + 2 * peak, rows


def main(name, sizes):
    started = time.perf_counter()
    objective, rows = globals()[name](**sizes)
    problem = cp.Problem(cp.Minimize(objective), rows)
    options = {"max_step_fraction": 0.8} if name == "ev_charging" else {}  # the default stalls on exponential cones
    data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts=options)
    report(compile=time.perf_counter() - started, columns=data["A"].shape[1], nonzeros=data["A"].nnz)
    started = time.perf_counter()
    found = chain.solve_via_data(problem, data, solver_opts=options)
    report(solve=time.perf_counter() - started, status=f"failed: {found.status}")
    if str(found.status) == "Solved":
        problem.unpack_results(found, chain, inverse)
        report(status="optimal", objective=problem.value)


main(*request())
