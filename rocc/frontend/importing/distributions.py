"""What a stoch file means: independent laws and blocks, and the period that learns each random entry."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence

from rocc.common import tolerances
from rocc.frontend.importing.entries import Entry, JointOutcomes, Places, Randomness
from rocc.frontend.importing.linear import Say
from rocc.frontend.importing.lines import Line
from rocc.frontend.importing.stoch import LawLine, Realisation, StochFile

_SLIGHT = 0.021  # by which they may miss it at all, as six times 0.17 does


def distribution(stoch: StochFile, places: Places, say: Say) -> Randomness:
    """Interpret a stoch file."""
    meaning = _Meaning(places, say)
    for entry, lines in stoch.laws.items():
        meaning.add_law(entry, lines)
    for name, realisations in stoch.blocks.items():
        meaning.add_block(name, realisations)
    if stoch.scenarios:
        meaning.add_tree(stoch.scenarios)
    meaning.warn_of_scaling()
    return meaning.found


class _Meaning:
    """Collects the laws, blocks and tree of a stoch file."""

    def __init__(self, places: Places, say: Say) -> None:
        self.places, self.say, self.found = places, say, Randomness()
        self._claims: dict[Entry, Line] = {}  # where each entry was first made random
        self._misses: list[tuple[float, str, Line]] = []  # totals of probabilities that were scaled
        self._renamed: set[str] = set()  # periods that the time file calls otherwise

    def add_law(self, entry: Entry, lines: list[LawLine]) -> None:
        """Add the independent law of one entry."""
        first, name = lines[0], self.places.describe(entry)
        for later in lines[1:]:
            if (first.kind, later.kind) != ("DISCRETE", "DISCRETE"):
                hint = f"the first is on line {first.line.span().line}; was another row or column meant?"
                raise later.line.error(f"{name} is given a second law", hint=hint)
        self._claim(entry, first.line)
        self._reveal(entry, self._common_period(lines, [entry]), first.line)
        if first.kind == "DISCRETE":
            values, probabilities = zip(*(line.numbers for line in lines), strict=True)
            self.found.discrete[entry] = list(zip(values, self._scaled(probabilities, name, first.line), strict=True))
        else:
            (self.found.normal if first.kind == "NORMAL" else self.found.uniform)[entry] = first.numbers

    def add_block(self, name: str, realisations: list[Realisation]) -> None:
        """What a later outcome does not list is as in the first."""
        lines = self._claimed(realisations)
        period = self._common_period(realisations, list(lines))
        first = {entry: self.places.value(entry) for entry in lines} | _values(realisations[0])
        block = JointOutcomes(values={at: first | _values(each) for at, each in enumerate(realisations, 1)})
        for entry in self._add(block, realisations, f"the block '{name}'", lines):
            self._reveal(entry, period, lines[entry])

    def add_tree(self, scenarios: dict[str, Realisation]) -> None:
        """What a scenario does not list is as in its parent. The root has the values of the core."""
        places, realisations = self.places, list(scenarios.values())
        lines = self._claimed(realisations)
        periods = range(1, len(places.periods.numbers) + 1)
        values: dict[str | None, dict[Entry, float]] = {None: {entry: places.value(entry) for entry in lines}}
        nodes: dict[str | None, list[int]] = {None: [0 for _ in periods]}  # the scenario's number that began each
        latest: dict[Entry, tuple[int, Line]] = {}  # the last period at which a scenario parts with a new value
        for number, (name, scenario) in enumerate(scenarios.items(), 1):
            parting = self._period(scenario.line, scenario.period, list(scenario.changes))
            inherited = values[scenario.parent]
            values[name] = inherited | _values(scenario)
            nodes[name] = [nodes[scenario.parent][t - 1] if t < max(parting, 2) else number for t in periods]
            for entry, (value, line) in scenario.changes.items():
                if value != inherited[entry] and (entry not in latest or parting > latest[entry][0]):
                    latest[entry] = parting, line
        tree = JointOutcomes(values={name: values[name] for name in scenarios})
        for entry in self._add(tree, realisations, "the scenarios", lines):
            parting, line = latest[entry]
            self._reveal(entry, max(parting, places.period(entry), 2), line)
        self._mark_nodes(tree, [nodes[name] for name in scenarios])

    def _mark_nodes(self, tree: JointOutcomes, nodes: list[list[int]]) -> None:
        """Keep scenarios apart that the tree has parted.

        Decisions tell scenarios apart by their values. Where they part before those do, add one that differs.
        """
        revealed, outcomes = self.found.revealed, list(tree.values.values())
        for name, period in list(self.places.periods.numbers.items())[1:-1] if outcomes[0] else ():
            seen = [entry for entry in outcomes[0] if revealed[entry] <= period]
            histories = {tuple(outcome[entry] for entry in seen) for outcome in outcomes}
            if len(histories) < len({path[period - 1] for path in nodes}):
                signal = Entry(self.places.node, name)
                revealed[signal] = period
                for outcome, path in zip(outcomes, nodes, strict=True):
                    outcome[signal] = path[period - 1]

    def _add(
        self, block: JointOutcomes, realisations: list[Realisation], name: str, lines: dict[Entry, Line]
    ) -> list[Entry]:
        """Keep a block without the entries that do not vary, and return those that do."""
        probabilities = self._scaled([each.probability for each in realisations], name, realisations[0].line)
        block.probabilities = dict(zip(block.values, probabilities, strict=True))
        outcomes, varying = list(block.values.values()), []
        for entry, line in lines.items():
            distinct = {outcome[entry] for outcome in outcomes}
            if not all(map(math.isfinite, distinct)):
                hint = "give it a value in each outcome, or a finite one in the core"
                raise line.error(f"{self.places.describe(entry)} stays infinite in some outcomes", hint=hint)
            if len(distinct) > 1:
                varying.append(entry)
                continue
            self.found.certain[entry] = distinct.pop()
            for outcome in outcomes:
                del outcome[entry]
        if varying:
            self.found.blocks.append(block)
        return varying

    def _claimed(self, realisations: Iterable[Realisation]) -> dict[Entry, Line]:
        """The entries that these outcomes set, each with the first line that does."""
        lines: dict[Entry, Line] = {}
        for realisation in realisations:
            for entry, (_, line) in realisation.changes.items():
                lines.setdefault(entry, line)
        for entry, line in lines.items():
            self._claim(entry, line)
        return lines

    def _claim(self, entry: Entry, line: Line) -> None:
        """Refuse an entry that another law, block or tree has made random."""
        if (earlier := self._claims.setdefault(entry, line)) is not line:
            message = f"{self.places.describe(entry)} is also made random on line {earlier.span().line}"
            raise line.error(message, hint="an entry can be in only one law, block or tree")

    def _reveal(self, entry: Entry, period: int, line: Line) -> None:
        """A value may be known before it is needed. Only a cost may be known later."""
        name, needed, names = self.places.describe(entry), self.places.period(entry), [*self.places.periods.numbers]
        if period == 1 or (needed == 1 and not self.places.is_cost(entry)):
            raise line.error(f"{name} is random in the first period, '{names[0]}'", hint="that one must be certain")
        if period > needed and not self.places.is_cost(entry):
            raise line.error(f"{name} is needed in '{names[needed - 1]}', but is known only in '{names[period - 1]}'")
        self.found.revealed[entry] = period

    def _common_period(self, lines: Sequence[LawLine | Realisation], entries: list[Entry]) -> int:
        """The period that the outcomes of one law or block agree on."""
        stated = [(self._period(each.line, each.period, entries), each) for each in lines if each.period]
        for period, each in stated:
            if period != stated[0][0]:
                raise each.line.error(f"an earlier outcome has the period '{stated[0][1].period}'", each.period)
        return stated[0][0] if stated else self._period(lines[0].line, None, entries)

    def _period(self, line: Line, name: str | None, entries: list[Entry]) -> int:
        """The period of this name; without a name, the first that needs one of these entries."""
        numbers = self.places.periods.numbers
        if name in numbers:
            return numbers[name]
        needed = max(2, min(map(self.places.period, entries), default=2))
        if name is not None and not re.fullmatch(rf"[^0-9]*0*{needed}", name):
            raise line.error(f"unknown period '{name}'", name, f"the time file has {', '.join(numbers)}")
        if name is not None and name not in self._renamed:  # both its number and its entries say which is meant
            self._renamed.add(name)
            self.say(line.warning(f"the time file has no '{name}', so '{[*numbers][needed - 1]}' is taken", name))
        return needed

    def _scaled(self, probabilities: Sequence[float], name: str, line: Line) -> list[float]:
        """Scale probabilities to add up to 1, or refuse them if they are far from it."""
        total = math.fsum(probabilities)
        if abs(total - 1) > _SLIGHT:
            raise line.error(f"the probabilities of {name} add up to {total:.9g}, not 1")
        if abs(total - 1) <= tolerances.FACTS_AGREE:
            return list(probabilities)
        self._misses.append((total, name, line))
        return [probability / total for probability in probabilities]

    def warn_of_scaling(self) -> None:
        """Warn of the probabilities that were furthest from adding up to 1."""
        if self._misses:
            total, name, line = max(self._misses, key=lambda miss: abs(miss[0] - 1))
            more = f", as are those of {len(self._misses) - 1} more" if len(self._misses) > 1 else ""
            self.say(line.warning(f"the probabilities of {name} add up to {total:.10g}, and are scaled to 1{more}"))


def _values(realisation: Realisation) -> dict[Entry, float]:
    """Return the value of each entry in an outcome."""
    return {entry: value for entry, (value, _) in realisation.changes.items()}
