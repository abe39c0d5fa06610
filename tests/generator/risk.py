"""Risk measures by their definitions, under the worst distribution of a `World`."""

import numpy as np
from scipy.optimize import minimize_scalar

from generator.expressions import value


def under(node, costs, weights):
    """A measure's value under one distribution, and its slope in each cost."""
    if node.op == "E":
        return weights @ costs, weights
    if node.op == "CVaR":
        order, slope = np.argsort(-costs), np.zeros(len(costs))
        slope[order] = np.diff(np.minimum(np.cumsum(weights[order]), node.detail), prepend=0) / node.detail
        return slope @ costs, slope
    kappa = node.detail if node.op == "entropic" else _best_kappa(costs, weights, node.detail)
    found, slope = _entropic(costs, weights, kappa)
    return (found if node.op == "entropic" else found - kappa * np.log(node.detail)), slope


def _entropic(costs, weights, kappa):
    possible = np.where(weights > 0, costs, -np.inf)
    if kappa == 0:
        return possible.max(), 1.0 * (np.arange(len(costs)) == possible.argmax())
    terms = weights * np.exp((possible - possible.max()) / kappa)
    return possible.max() + kappa * np.log(terms.sum()), terms / terms.sum()


def _best_kappa(costs, weights, tail):
    spread = np.ptp(costs[weights > 0]) or 1e-30

    def bound(power):
        return _entropic(costs, weights, spread * np.exp(power))[0] - spread * np.exp(power) * np.log(tail)

    return spread * np.exp(minimize_scalar(bound, bounds=(-35, 8), method="bounded", options={"xatol": 1e-7}).x)


def worst(world, node, costs):
    """A measure's value and slope under the worst distribution found, and a value that it does not exceed."""
    costs = np.broadcast_to(costs, world.size) + 0.0
    if not np.isfinite(costs).all():
        raise ArithmeticError("a cost is not finite")
    if node.op == "E" or world.is_single:
        found, slope = under(node, costs, world.worst_weights(costs))
        return found, slope, found
    if node.op == "entropic" and node.detail == 0:  # no fact here keeps an outcome from having some probability
        found, slope = under(node, costs, np.ones(world.size))
        return found, slope, found
    # Each other measure is the least, over one number, of a function of a mean. Any such number gives an upper limit.
    weights, best, most = world.worst_weights(costs), (-np.inf, None), np.inf
    for _ in range(6):
        if node.op == "CVaR":
            level = costs[under(node, costs, weights)[1] > 0].min()
            weights = world.worst_weights(excess := np.maximum(costs - level, 0))
            most = min(most, level + weights @ excess / node.detail)
        else:
            kappa = node.detail if node.op == "entropic" else _best_kappa(costs, weights, node.detail)
            weights = world.worst_weights(np.exp((costs - costs.max()) / kappa))
            premium = 0 if node.op == "entropic" else -kappa * np.log(node.detail)
            if np.ptp(costs) < 15 * kappa:  # past that, the linear program does not see the smaller terms
                most = min(most, _entropic(costs, weights, kappa)[0] + premium)
        best = max(best, under(node, costs, weights), key=lambda pair: pair[0])
        if most <= best[0] + 1e-10 * abs(most) or node.op == "entropic":
            break
    return *best, max(most, best[0])


def limits(world, expr, values):
    """Two values that an expression lies between, at its worst outcome and with each measure at its worst."""
    found = {}

    def both(node, values):
        if node not in found and node.args[0].has_measure:  # one distribution serves the inner measures too
            weights = world.worst_weights(np.abs(world.outcomes["a"] - np.mean(world.outcomes["a"])))
            least = value(node, values, lambda inner, given: _under_one(inner, given, weights))
            is_known = world.is_single or (world.spec.factors[0].law and not world.has_cells)
            found[node] = least, least if is_known else np.ptp(world.outcomes["a"]) / 2  # a mean absolute deviation
        elif node not in found:
            found[node] = worst(world, node, value(node.args[0], values))[::2]
        return found[node]

    return [float(np.max(value(expr, values, lambda *given, at=at: both(*given)[at]))) for at in (0, 1)]


def _under_one(node, values, weights):
    costs = value(node.args[0], values, lambda inner, given: _under_one(inner, given, weights))
    return under(node, np.broadcast_to(costs, len(weights)), weights)[0]


def worst_chance(world, happens):
    """The largest probability of a set of outcomes."""
    return float(world.worst_weights(1.0 * happens) @ happens) if happens.any() else 0.0


def worst_quantile(world, costs, risk):
    """The least of the costs that no distribution exceeds with more than the risk, by bisection."""
    levels = np.unique(costs)
    low, high = -1, len(levels) - 1
    while high - low > 1:
        middle = (low + high) // 2
        is_safe = worst_chance(world, costs > levels[middle]) <= risk * (1 + 1e-9)
        low, high = (low, middle) if is_safe else (middle, high)
    return levels[high]
