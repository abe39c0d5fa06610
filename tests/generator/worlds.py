"""A grid of outcomes for a spec, and the distributions on it that fit the facts."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from generator.expressions import value
from generator.programs import LinearProgram

_FAR = 4e4  # standard deviations to which an endless side is followed


class Part(NamedTuple):
    """Outcomes of some factors. `width` says how far the outcomes that each stands for may be from it."""

    values: dict
    weights: np.ndarray
    width: np.ndarray


def product(parts):
    whole = Part({}, np.ones(1), np.zeros(1))
    for part in parts:
        before, own = np.divmod(np.arange(len(whole.weights) * len(part.weights)), len(part.weights))
        values = {name: v[before] for name, v in whole.values.items()} | {n: v[own] for n, v in part.values.items()}
        whole = Part(values, whole.weights[before] * part.weights[own], whole.width[before] + part.width[own])
    return whole


def of_law(factor, count):
    """All outcomes of a finite law. For any other, the conditional means of cells, and its ends with no weight."""
    kind, first, *rest = factor.law or factor.witness
    if kind in ("discrete", "binomial", "poisson"):
        points = np.array(first, float) if kind == "discrete" else np.arange(11.0 if kind == "binomial" else 30.0)
        masses = rest[0] if kind == "discrete" else getattr(stats, kind[:5] if rest else kind).pmf(points, first, *rest)
        return Part({factor.name: points}, np.array(masses) / np.sum(masses), np.zeros(len(points)))
    scores = np.concatenate([[-np.inf], 2 * np.sinh(np.linspace(-1.7, 1.9, count - 1)), [np.inf]])
    above, second = special.ndtr(-scores), rest[0]
    with np.errstate(all="ignore"):  # each cell's lower edge, and the partial mean above it
        if kind == "normal":
            edges, partial = first + second * scores, first * above + second * stats.norm.pdf(scores)
        elif kind == "lognormal":
            edges, partial = (
                np.exp(first + second * scores),
                np.exp(first + second**2 / 2) * special.ndtr(second - scores),
            )
        elif kind == "pareto":
            edges, partial = second * above ** (-1 / first), second * first / (first - 1) * above ** (1 - 1 / first)
        elif kind == "student":
            deviates = np.where(np.isfinite(scores), stats.t.isf(above, first), scores)
            tail = np.nan_to_num((first + deviates**2) / (first - 1) * stats.t.pdf(deviates, first))
            edges, partial = second + rest[1] * deviates, second * above + rest[1] * tail
        elif kind == "uniform":
            edges = second - (second - first) * above
            partial = above * (edges + second) / 2
        else:
            edges = first - (second - first) * np.log(above)
            partial = np.where(above > 0, above * (edges + second - first), 0)
    masses = -np.diff(above)
    means = np.clip(-np.diff(partial) / masses, edges[:-1], edges[1:])
    points = np.concatenate([means, edges[[0, -1]][np.isfinite(edges[[0, -1]])]])
    width = np.where(np.isfinite(np.diff(edges)), np.diff(edges), 3 * factor.spread)
    more = (0, len(points) - len(means))
    return Part({factor.name: points}, np.pad(masses, more), np.pad(width, more))


def with_ends(factor, part):
    """A law that only stands in for some facts leaves out the ends of their support, which get no weight."""
    if not factor.witness:
        return part
    points = np.append(part.values[factor.name], [factor.low, factor.high])
    return Part({factor.name: points}, np.pad(part.weights, (0, 2)), np.pad(part.width, (0, 2)))


def of_interval(factor, low, high, count, marks):
    if factor.integer:
        points = np.arange(low, high + 1.0)
        return Part({factor.name: points}, np.ones(len(points)), np.zeros(len(points)))
    if np.isfinite(high):
        points = np.linspace(low, high, count)
    else:
        points = factor.centre + factor.spread * np.sinh(np.linspace(-np.arcsinh(30), np.arcsinh(_FAR), 2 * count))
        marks = (*marks, factor.centre - factor.spread, factor.centre + factor.spread)
    marks = np.array([mark for mark in marks if low <= mark <= high])
    is_near = np.isclose(points[:, None], marks, rtol=1e-9, atol=0).any(axis=1)
    points = np.unique(np.append(points[~is_near], marks))
    gaps = np.diff(points, prepend=points[0], append=points[-1])
    return Part({factor.name: points}, np.ones(len(points)), np.maximum(gaps[:-1], gaps[1:]))


def of_block(block):
    weights = np.array(block.weights, float)
    return Part({name: np.array(v) for name, v in block.values.items()}, weights / weights.sum(), 0 * weights)


class World:
    """Outcome `(i, k)` joins outcome `i` of the known distributions with cell `k`, and has the probability
    `known.weights[i] * q[k]`. The weights `q` meet `low <= limits @ q <= high`, or lie in a KL ball.

    Every such distribution fits the facts, or comes from one that does by taking conditional means. A `level` above 1
    gives a finer grid. If the world `is_lossless`, no finer one changes the optimum.
    """

    def __init__(self, spec, level=1):
        self.spec, self.kl = spec, spec.ball[1] if spec.ball[:1] == ("kl",) else 0
        in_blocks = {name for block in spec.blocks for name in block.values}
        lawful = [f for f in spec.factors if f.law or f.witness]
        self.open = [f for f in spec.factors if f not in lawful and (f.name not in in_blocks or np.isfinite(f.high))]
        continuous = [f for f in lawful if (f.law or f.witness)[0] not in ("discrete", "binomial", "poisson")]
        ranging = len(self.open) + len(continuous) + sum(len(block.values) for block in spec.blocks if block.radius)
        self.count = level * (36 if ranging < 2 else 8) + 1
        known = [with_ends(f, of_law(f, self.count + 4)) for f in lawful] + list(map(of_block, spec.blocks[1:]))
        self.known, self.has_cells = product(known), bool(continuous)
        if spec.correlation:
            (a, b), z, rho = spec.factors, self.known.values, spec.correlation
            z["b"] = (
                b.centre + rho * b.spread * (z["a"] - a.centre) / a.spread + np.sqrt(1 - rho**2) * (z["b"] - b.centre)
            )
            self.known.width[:] *= 2
        self.cells, self.scenario = self._cells()
        self.outcomes, _, self.width = product([self.known, self.cells])
        self.size, self.is_lossless = len(self.width), not self.width.any() or self._needs_only_corners()
        self.limits, self.low, self.high = map(np.array, zip(*self._limits(), strict=True))
        sizes = np.maximum(np.abs(self.limits), 1e-300)  # a far cell has a small weight, and counts in that unit
        self.cell_unit = np.minimum(1 / sizes.max(axis=0), 1)
        self.is_single = not self.open and not spec.ball and not any(block.radius for block in spec.blocks)

    def _needs_only_corners(self):
        """A convex cost is worst at the ends and marks of a box, if the facts are linear between those."""
        spec = self.spec
        is_curved = any(fact.text.startswith(("std", "uncorrelated", "cov")) for fact in spec.facts)
        is_curved |= bool(spec.ball) and spec.ball[0] == "wasserstein" and spec.ball[2] != 1
        is_convex = not any(decision.name == "k" for decision in spec.decisions) and not spec.chances
        is_staged = any(decision.observes for decision in spec.decisions)
        return is_convex and not (self.has_cells or is_curved or is_staged or spec.support)

    def _cells(self):
        """Outcomes of the factors whose distribution may vary, and the scenario of each."""
        spec, parts = self.spec, []
        axes = [of_interval(f, f.low, f.high, self.count, f.marks) for f in self.open]
        if len(axes) == 3:  # shares
            steps = [each for each in itertools.product(range(self.count), repeat=2) if sum(each) < self.count]
            a, b = np.array(steps).T / (self.count - 1)
            axes = [Part({"a": a, "b": b, "c": 1 - a - b}, np.ones(len(a)), np.full(len(a), 2 / self.count))]
        block = spec.blocks[0] if spec.blocks else None
        for at in range(len(block.weights) if block else 1):
            own = []
            for factor in (f for f in spec.factors if block and f.name in block.values and f not in self.open):
                mean = block.values[factor.name][at]
                count = self.count // 2 if block.radius else 1
                own.append(of_interval(factor, mean - block.radius, mean + block.radius, count, [mean]))
            parts.append(self._inside(product([*own, *axes])))
        values = {name: np.concatenate([part.values[name] for part in parts]) for name in parts[0].values}
        scenario = np.repeat(np.arange(len(parts)), [len(part.weights) for part in parts])
        return Part(values, np.ones(len(scenario)), np.concatenate([part.width for part in parts])), scenario

    def _inside(self, part):
        """The outcomes in the support. One outside is moved toward the centre until it is in, unless it is integer."""
        values, keep = dict(part.values), np.ones(len(part.weights), bool)
        for row in (row for row in self.spec.support if not row.equal):
            centre = {factor.name: factor.centre for factor in self.spec.factors}
            excess, room = value(row.expr, values), -value(row.expr, centre)
            if any(factor.integer for factor in self.spec.factors):
                keep &= excess <= 0
            else:  # the row grows in proportion from the centre
                share = np.where(excess > 0, room / np.maximum(room + excess, room), 1)
                values = {name: centre[name] + share * (each - centre[name]) for name, each in values.items()}
        return Part({name: each[keep] for name, each in values.items()}, part.weights[keep], part.width[keep])

    def _limits(self):
        """Rows on the weights of the cells, each with its two ends, in units of those ends."""
        spec, cells = self.spec, self.cells.values
        rows = [(np.ones(len(self.scenario)), 1, 1)]
        rows += [(fact.function(cells), fact.low, fact.high) for fact in spec.facts if fact.function]
        if spec.blocks:
            rows += self._of_scenarios(spec.blocks[0])
        if spec.independent:
            rows += self._of_independence()
        for row, low, high in rows:
            size = max(abs(end) for end in (low, high) if np.isfinite(end)) or np.median(np.abs(row)) or 1
            yield row / size, low / size, high / size

    def _of_scenarios(self, block):
        kind, *ball = self.spec.ball or (None,)
        stated, cells = of_block(block), self.cells.values
        member = 1.0 * (self.scenario == np.arange(len(stated.weights))[:, None])
        if kind == "reweight":
            count = len(member)
            signs = np.array(list(itertools.product((-1, 1), repeat=count))) if ball[1] == 1 else np.vstack([np.eye(count), -np.eye(count)])  # fmt: skip
            rows = [(each @ member - each @ stated.weights, -np.inf, ball[0]) for each in signs]
        else:
            rows = [(own, weight, weight) for own, weight in zip(member, stated.weights, strict=True)]
        moves = np.array([cells[name] - values[self.scenario] for name, values in stated.values.items()])
        if kind == "wasserstein":
            rows.append((np.linalg.norm(moves, ball[1], axis=0), -np.inf, ball[0]))
        if block.radius:
            rows += [(own * move / block.radius, 0, 0) for own in member for move in moves]
        return rows

    def _of_independence(self):
        """`b` has the two or three points of one wide law, whatever `a` is."""
        a, b = self.cells.values["a"], self.cells.values["b"]
        points, first = np.unique(b, return_index=True)
        facts = [fact for fact in self.spec.facts if fact.function and "b" in fact.text.replace("abs", "")]
        program = LinearProgram()
        masses = program.columns(len(points), 0)
        program.row(masses, np.ones(len(points)), 1, 1)
        for fact in facts:
            program.row(masses, fact.function(self.cells.values)[first], fact.low, fact.high)
        found = program.minimise(masses, -np.abs(points - self.spec.factors[1].centre))[masses]
        pairs = itertools.product(np.unique(a), zip(points, found, strict=True))
        return [((a == own) * ((b == point) - mass), 0, 0) for own, (point, mass) in pairs]

    def worst_weights(self, costs):
        """The probability of each outcome, under the distribution with the largest mean cost."""
        by_cell = self.known.weights @ np.broadcast_to(costs, self.size).reshape(len(self.known.weights), -1)
        if self.is_single:
            q = of_block(self.spec.blocks[0]).weights if self.spec.blocks else np.ones(1)
        elif self.kl:
            q = _tilted(of_block(self.spec.blocks[0]).weights, by_cell, self.kl)
        else:
            program = LinearProgram()
            scaled = program.columns(len(by_cell), 0)
            for row, low, high in zip(self.limits * self.cell_unit, self.low, self.high, strict=True):
                program.row(scaled, row, low, high)
            gain = by_cell * self.cell_unit
            q = program.minimise(scaled, -gain / (np.abs(gain).max() or 1))[scaled].clip(0) * self.cell_unit
            found = self.limits @ q
            if ((found < self.low - 1e-8) | (found > self.high + 1e-8)).any():
                raise ArithmeticError("the weights do not fit")
        return np.outer(self.known.weights, q).ravel()


def _tilted(weights, costs, radius):
    """The weights of largest mean within a KL ball, by bisection on the tilt."""
    gaps, low, high, best = (costs - costs.max()) / (np.ptp(costs) or 1), -10.0, 40.0, weights
    for _ in range(60):
        tilted = weights * np.exp(np.exp((low + high) / 2) * gaps)
        tilted /= tilted.sum()
        if special.rel_entr(tilted, weights).sum() <= radius:
            low, best = (low + high) / 2, tilted
        else:
            high = (low + high) / 2
    return best
