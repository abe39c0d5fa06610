"""One model through RSOME, with its default solver for linear programs and ECOS for cones."""

import time

import harness
import numpy as np
import rsome as rso
from harness import OMEGA, P, Q, report, request
from rsome import E, dro, ro


def inventory(T):
    nominal, cost = harness.inventory(T)
    model = ro.Model()
    demand, make = model.rvar(T), model.ldr((3, T))
    for t in range(1, T):
        make[:, t].adapt(demand[:t])
    model.minmax((cost * make).sum(), (demand >= 0.8 * nominal, demand <= 1.2 * nominal))
    stock = 500 + np.tri(T) @ (make.sum(axis=0) - demand)
    model.st(make >= 0, make <= 567, make.sum(axis=1) <= 13600 * T / 24, stock >= 500, stock <= 2000)
    return model


def lot_sizing(n):
    model = ro.Model()
    demand, stock, move = model.rvar(n), model.dvar(n), model.ldr((n, n))
    move.adapt(demand)
    support = demand >= 0, demand <= 20, demand.sum() <= 20 * np.sqrt(n)
    model.minmax(20 * stock.sum() + (harness.distances(n) * move).sum(), support)
    model.st(stock + move.sum(axis=0) - move.sum(axis=1) >= demand, move >= 0, stock >= 0, stock <= 20)
    return model


def project_budget(H, W):
    tail, head = harness.arcs(H, W)
    model = ro.Model()
    z, size, crash, when = model.rvar(len(tail)), model.rvar(len(tail)), model.dvar(len(tail)), model.ldr(H * W - 1)
    when.adapt(z)
    model.minmax(crash.sum(), (z >= -25 / 900, z <= 0.25, z <= P * size, -z <= Q * size, rso.norm(size) <= OMEGA))
    gaps = (harness.adder(head) - harness.adder(tail, H * W)).T.toarray()[:, 1:]
    model.st(gaps @ when >= 100 * (1 + z) - crash, when[-1] <= 100 * (H + W - 2), crash >= 0, crash <= 25)
    return model


def portfolio_wasserstein(n, days):
    history, model = harness.returns(n, days), dro.Model(days)
    r, distance, facts = model.rvar(n), model.rvar(), model.ambiguity()
    for s in range(days):
        facts[s].suppset(rso.norm(r - history[s], 1) <= distance)
    facts.exptset(E(distance) <= 0.005)
    facts.probset(model.p == 1 / days)
    share, level = model.dvar(n), model.dvar()
    model.minsup(E(rso.maxof(level, level + 10 * (-r @ share - level))), facts)
    model.st(share >= 0, share.sum() == 1)
    return model


def main(name, sizes):
    if name not in globals():  # it has no deflected rules, and no bounds from moment generating functions
        return report(status="cannot state it")
    solver = None
    if name == "project_budget":
        from rsome import eco_solver as solver
    started = time.perf_counter()
    model = globals()[name](**sizes)
    matrix = model.do_math().linear
    report(compile=time.perf_counter() - started, columns=matrix.shape[1], nonzeros=matrix.nnz)
    started = time.perf_counter()
    model.solve(solver, display=False)
    found = {"status": "optimal", "objective": model.get()} if model.optimal() else {"status": "failed"}
    return report(solve=time.perf_counter() - started, **found)


main(*request())
