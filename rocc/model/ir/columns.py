"""What each column of an `Affine` stands for: a decision, or an atom applied to earlier columns.

Atoms make every expression an `Affine`: `2 * max(a, b)` is 2 times a column whose definition is kept here.
`min` is minus a `max`, `abs` a `max` of two, `norm1` a sum of those, and `CARA` minus an `ENTROPIC` of the loss.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rocc.common.arrays import Array, Bools, Floats, Ints, is_sorted, ranges, starts, total
from rocc.common.limits import NESTING
from rocc.errors import ModelError, Span
from rocc.model.ir.affine import Affine

# A SHIFT is fixed at 0 and marks a constraint's right side, so that its shadow price survives every pass.
# A POWER has an exponent above 1, and a ROOT one below. A PNORM's arguments are never negative.
# A SUM_LARGEST adds up as many of its largest arguments as its parameter says.
ONE, VAR, RECOURSE, SHIFT, MAX, NORM, SQUARE, SQRT, EXP, LOG, POWER, ROOT, PNORM, SUM_LARGEST = range(14)
# A TIMES multiplies its first argument, an atom or an affine expression of decisions, by a function of the factors.
# A LOOKUP is data indexed by a factor: the later argument whose weight equals the value of its first.
# A FUNCTION is any other function of the factors alone. Its parameter is an `Operation`.
# A CASEWISE is its argument, a cost whose convexity is judged at each outcome. With a parameter of 0, signs may do.
TIMES, LOOKUP, FUNCTION, CASEWISE = range(14, 18)
# The risk measures come last, and `risk.catalogue` may add more.
MEAN, CVAR, EVAR, ENTROPIC, FRAGILITY, NESTED, ROOT_MEAN = range(18, 25)
SMOOTH = (SQUARE, SQRT, EXP, LOG, POWER, ROOT)  # of one argument, and not in proportion to it
CONCAVE = (SQRT, LOG, ROOT)  # which have no value below 0
NAMES = {MAX: "max", NORM: "norm2", SQUARE: "square", SQRT: "sqrt", EXP: "exp", LOG: "log", TIMES: "times"}
NAMES |= {POWER: "power", ROOT: "power", PNORM: "norm", SUM_LARGEST: "sum_largest", LOOKUP: "lookup", CASEWISE: ""}
MOST_KINDS = 128  # a kind takes one byte


class Mixture(NamedTuple):
    """A convex combination of CVaRs. The risk 1 stands for the mean, and 0 for the worst case."""

    shares: tuple[float, ...]
    risks: tuple[float, ...]


class _Table:
    """Parallel arrays that grow in amortised constant time. Entries past `size` are spare room."""

    def __init__(self, **defaults: Any) -> None:
        self._defaults, self.size = defaults, 0
        for name, default in defaults.items():
            setattr(self, name, np.full(64, default))

    def append(self, count: int, /, **values: Any) -> int:
        """Add so many entries, and return the position of the first."""
        first, self.size = self.size, self.size + count
        if self.size > len(getattr(self, next(iter(self._defaults)))):
            self.reallocate(first, self.size + first)
        for name, value in values.items():
            getattr(self, name)[first : self.size] = value
        return first

    def reallocate(self, used: int, room: int) -> None:
        """Move the entries in use into arrays with this much room."""
        for name, default in self._defaults.items():
            grown = np.zeros(room, type(default)) if not default else np.full(room, default)
            grown[:used] = getattr(self, name)[:used]
            setattr(self, name, grown)


class _Arguments(_Table):
    """The arguments of all atoms: where each one's entries are, and its weight."""

    first: Ints
    count: Ints
    weight: Floats


class _Entries(_Table):
    """The entries of all arguments."""

    factor: Ints
    column: Ints
    value: Floats


class Columns(_Table):
    """Every column of a model, as parallel arrays."""

    kind: Array
    lower: Floats  # for a VAR its bounds; for an atom what its value is known to lie within
    upper: Floats
    integer: Bools
    tag: Ints
    random: Bools  # differs between outcomes
    decided: Bools  # depends on a decision
    measured: Bools  # is a risk measure, or holds one
    convex: Bools
    concave: Bools
    depth: Ints  # of atoms within atoms
    parameter: Floats  # a measure's tail or tolerance, an exponent; 1 for a MAX that is a deflection
    site: Ints  # position in `sites` of the atom's source
    _first: Ints
    arity: Ints

    def __init__(self) -> None:
        flags = {"integer": False, "random": False, "measured": False, "decided": True, "convex": True, "concave": True}
        zeros = dict.fromkeys(("depth", "site", "_first", "arity"), 0)
        super().__init__(kind=np.int8(0), lower=-np.inf, upper=np.inf, tag=-1, parameter=0.0, **flags, **zeros)
        self.argument_table = _Arguments(first=0, count=0, weight=1.0)
        self.entry_table = _Entries(factor=0, column=0, value=0.0)
        self.sites: list[Span | None] = [None]
        self.mixtures: list[Mixture] = []  # the parameter of a NESTED is a position here
        self.offsets: Sequence[tuple[Ints, Affine]] = ()  # means in deviations, with the sure terms that they leave out
        self.append(1, lower=1.0, upper=1.0, decided=False)

    def copy(self) -> Columns:
        """Return a twin that can grow on its own."""
        twin = copy.copy(self)
        twin.argument_table, twin.entry_table, twin.sites = (
            copy.copy(self.argument_table),
            copy.copy(self.entry_table),
            self.sites[:],
        )
        for table in (twin, twin.argument_table, twin.entry_table):
            table.reallocate(table.size, table.size + 256)
        return twin

    def new(self, kind: int, tags: Ints, **fields: Any) -> Ints:
        """Add one column for each tag."""
        return self.append(len(tags), kind=kind, tag=tags, **fields) + np.arange(len(tags))

    def atoms(
        self,
        kind: int,
        arguments: Affine,
        owner: Ints,
        count: int,
        span: Span | None,
        weights: Floats | float = 1.0,
        **fields: Any,
    ) -> Affine:
        """Add `count` atoms, where argument `i` belongs to atom `owner[i]`. Returns one in each row."""
        weights = np.zeros(len(owner)) + weights
        if not is_sorted(owner):
            order = np.argsort(owner, kind="stable")
            arguments, owner, weights = arguments[order], owner[order], weights[order]
        arguments = arguments.merged()
        arity, lengths, column = np.bincount(owner, minlength=count), arguments.count(), arguments.column
        entry = self.entry_table.append(len(column), factor=arguments.factor, column=column, value=arguments.value)
        first = self.argument_table.append(len(owner), first=entry + starts(lengths), count=lengths, weight=weights)

        def some(rows: Bools) -> Bools:
            """Find the atoms that have one of these arguments."""
            return np.bincount(owner[rows], minlength=count) > 0

        depth, tags = np.ones(count, np.int64), np.full(count, -1)
        np.maximum.at(depth, owner[arguments.row], self.depth[column] + 1)
        if depth.max(initial=0) > 2 * NESTING:
            raise ModelError(
                f"functions are nested more than {2 * NESTING} deep here, counting those in each 'let'", span
            )
        tags[owner] = arguments.tags
        self.sites.append(span)
        fields |= {"depth": depth, "site": len(self.sites) - 1, "_first": first + starts(arity), "arity": arity}
        fields["convex"] = kind not in CONCAVE and ~some(~self.is_convex(arguments))
        fields["concave"] = kind in (*CONCAVE, MEAN) and ~some(~self.is_convex(-arguments))
        fields.setdefault("random", kind < MEAN and some(self.is_random(arguments)))
        fields["decided"] = some(arguments.any(self.decided[column]))
        fields["measured"] = (kind >= MEAN) | some(arguments.any(self.measured[column]))
        if kind == TIMES:  # at each outcome it is a multiple of its first argument
            is_affine = ~arguments.any(self.is_atom(arguments))[starts(arity)]
            fields |= {"convex": is_affine, "concave": is_affine, "decided": True}
        if kind in (LOOKUP, FUNCTION):  # at each outcome it is a number
            fields |= {"convex": True, "concave": True}
        if kind == CASEWISE:
            fields |= {"convex": True, "decided": True}
        return Affine.unit(self.new(kind, tags, **fields), tags=tags)

    def like(self, atoms: Ints, arguments: Affine, owner: Ints) -> Affine:
        """Make new atoms that apply the functions of these to other arguments, as many for each as it has."""
        kinds, weights, made = self.kind[atoms], self.weights(atoms), [Affine.zeros(len(atoms))]
        for kind in np.unique(kinds).tolist():
            mine = kinds == kind
            old, own = atoms[mine], mine[owner]
            kept = {"parameter": self.parameter[old], "lower": self.lower[old]}
            new = self.atoms(
                kind, arguments[own], (np.cumsum(mine) - 1)[owner[own]], len(old), None, weights[own], **kept
            )
            self.site[new.column] = self.site[old]
            made.append(new.sum(np.flatnonzero(mine), len(atoms)))
        return Affine.add(made).merged()

    def arguments(self, atoms: Ints, tags: Ints | None = None) -> tuple[Ints, Affine]:
        """The arguments of these atoms: the position in `atoms` that each belongs to, and the expressions."""
        owner, at = ranges(self._first[atoms], self.arity[atoms])
        return owner, self._read(at, None if tags is None else tags[owner]).merged()

    def multiplied(self, products: Ints, tags: Ints | None = None) -> tuple[Affine, Ints]:
        """Split each of some `TIMES` atoms into its first argument and its function of the factors."""
        arguments, each = self.arguments(products, tags)[1], np.arange(len(products))
        return arguments[2 * each], arguments[2 * each + 1].column

    def weights(self, atoms: Ints) -> Floats:
        """The weight of each argument of these atoms."""
        return self.argument_table.weight[self.slots(atoms)]

    def _read(self, arguments: Ints, tags: Ints | None) -> Affine:
        """Return some arguments as rows."""
        row, at = ranges(self.argument_table.first[arguments], self.argument_table.count[arguments])
        entries = self.entry_table
        return Affine(len(arguments), row, entries.factor[at], entries.column[at], entries.value[at], tags)

    def slots(self, atoms: Ints) -> Ints:
        """The rows of `all_arguments` that these atoms own."""
        return ranges(self._first[atoms], self.arity[atoms])[1]

    def all_arguments(self) -> Affine:
        """Return the arguments of all atoms as rows."""
        return self._read(np.arange(self.argument_table.size), None)

    def with_arguments(self, arguments: Affine) -> Columns:
        """A copy with these in place of `all_arguments`."""
        twin, new = self.copy(), arguments.merged()
        twin.entry_table = _Entries(factor=0, column=0, value=0.0)
        twin.entry_table.append(len(new.row), factor=new.factor, column=new.column, value=new.value)
        twin.argument_table.count[: new.size] = new.count()
        twin.argument_table.first[: new.size] = starts(new.count())
        return twin

    def span(self, column: int) -> Span | None:
        """Return where an atom was written."""
        return self.sites[int(self.site[column])]

    def is_convex(self, expr: Affine) -> Bools:
        """Find the rows that are convex by the rules of composition."""
        return ~expr.merged().any(self.bends_down(expr.merged()))

    def bends_down(self, merged: Affine) -> Bools:
        """The entries that keep their row from being convex."""
        return ~np.where(merged.value > 0, self.convex[merged.column], self.concave[merged.column])

    def is_random(self, expr: Affine) -> Bools:
        """Find the rows that differ between outcomes."""
        return expr.any((expr.factor > 0) | self.random[expr.column])

    def is_measure(self, columns: Ints) -> Bools:
        """Return which of these columns are risk measures."""
        return np.asarray(self.kind[columns] >= MEAN)

    def is_measured(self, expr: Affine) -> Bools:
        """The rows that hold a risk measure, at any depth."""
        expr = expr.merged()
        return expr.any(self.measured[expr.column])

    def has_measure(self, expr: Affine) -> bool:
        """Return whether any row holds a risk measure."""
        return bool(self.is_measured(expr).any())

    def is_plain(self) -> Bools:
        """The columns that a solution gives one number."""
        return np.isin(self.kind[: self.size], (ONE, VAR, SHIFT))

    def is_atom(self, expr: Affine) -> Bools:
        """The entries that hold an atom."""
        return np.asarray(self.kind[expr.column] >= MAX)

    def is_piecewise(self, expr: Affine) -> Bools:
        """The entries that hold an atom which differs between outcomes."""
        return self.is_atom(expr) & self.random[expr.column]

    def is_smooth(self, expr: Affine) -> Bools:
        """Find the entries that hold an atom which differs between outcomes, and is no maximum."""
        return np.asarray(self.is_piecewise(expr) & (self.kind[expr.column] != MAX))

    def is_given(self, expr: Affine) -> Bools:
        """The entries that hold a function of the factors alone."""
        return self.is_piecewise(expr) & ~self.decided[expr.column] & ~self.measured[expr.column]

    def is_data(self, expr: Affine) -> Bools:
        """Find the entries that are a number at each outcome."""
        return np.asarray((expr.column == 0) | self.is_given(expr))

    def interval(self, expr: Affine) -> tuple[Floats, Floats]:
        """Return numbers that each row lies between, from the bounds of its columns. Factors count as unbounded."""
        expr = expr.merged()
        free = expr.factor > 0
        ends = [expr.value * np.where(free, -np.inf, self.lower[expr.column])]
        ends.append(expr.value * np.where(free, np.inf, self.upper[expr.column]))
        return total(expr.row, np.minimum(*ends), expr.size), total(expr.row, np.maximum(*ends), expr.size)

    def reach(self, expr: Affine, through: Callable[[Ints], Bools] | None = None) -> Affine:
        """Return entries for all that each row depends on, in it or within its atoms. Their values mean nothing."""
        found = [expr.merged()]
        while True:
            last = found[-1]
            inner = self.is_atom(last) if through is None else self.is_atom(last) & through(last.column)
            if not inner.any():
                reached = Affine.add(found)
                return Affine(
                    expr.size, reached.row, reached.factor, reached.column, np.ones(len(reached.row)), expr.tags
                )
            owner, arguments = self.arguments(last.column[inner])
            below = arguments.sum(last.row[inner][owner], expr.size)
            found.append(Affine(expr.size, below.row, below.factor, below.column, np.ones(len(below.row))).merged())
