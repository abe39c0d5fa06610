"""One model of `gallery.py` through RSOME, with its default solver for a linear program and ECOS for cones."""

import json
import sys
import time

import numpy as np
import rsome as rso
from rsome import E, dro, eco_solver


def fleet_weather(kinds, zones):
    c, j = np.arange(1, kinds + 1)[:, None], np.arange(1, zones + 1)
    days, fare = 2 + 3 * c[:, 0] % 5, 4.5 + j % 4 / 2
    usual, spread = 30 + (7 * c + 4 * j * c) % 31, 4 + (c + j) % 5
    model = dro.Model(kinds)
    demand, gaps, facts = model.rvar(zones), model.rvar(zones), model.ambiguity()
    for s in range(kinds):
        facts[s].suppset(demand >= usual[s] - 20, demand <= usual[s] + 30, abs(demand - usual[s]) <= gaps)
        facts[s].exptset(E(demand) == usual[s], E(gaps) <= spread[s])
    facts.probset(model.p == days / days.sum())
    cars, served = model.dvar(zones), model.dvar(zones)
    for s in range(kinds):
        served.adapt(s)
    for zone in range(zones):  # each zone's own demand is all that its rule needs
        served[zone].adapt(demand[zone])
        served[zone].adapt(gaps[zone])
    model.maxinf(E(fare @ served) - 3 * cars.sum(), facts)
    model.st(served <= cars, served <= demand, cars >= 0, cars.sum() <= 40 * zones)
    return model


def portfolio_spread(n):
    i = np.arange(1, n + 1)
    mu, sd = 0.002 + 0.01 * i / n, 0.01 + 0.03 * i / n + 0.004 * np.sin(3 * i)
    model = dro.Model()
    z, squares, market, facts = model.rvar(n), model.rvar(n), model.rvar(), model.ambiguity()
    # Each return is mu + sd * z.
    facts.suppset(abs(z) <= 3, rso.square(z) <= squares, rso.square(sd / (0.4 * sd.sum()) @ z) <= market)
    facts.exptset(E(z) == 0, E(squares) <= 1, E(market) <= 1)
    share = model.dvar(n)
    gain = (mu + sd * z) @ share
    model.maxinf(E(rso.minof(6 * gain + 0.02, 3 * gain, gain)), facts)
    model.st(share >= 0, share.sum() == 1)
    return model


if __name__ == "__main__":
    model = globals()[sys.argv[1]](**json.loads(sys.argv[2]))
    has_cones = bool(model.do_math().qmat)
    built = time.process_time()
    model.solve(eco_solver if has_cones else None, display=False)
    print(json.dumps({"objective": model.get() if model.optimal() else None, "built": built}))
