"""Set all that rocc claims of a generated model against the reference."""

import logging
import re
import time
import traceback
from contextlib import contextmanager, suppress
from functools import cache
from typing import NamedTuple
from unittest import mock

import numpy as np

import rocc
from generator import reference, risk
from generator.building import build, changed
from generator.expressions import value
from generator.worlds import World
from rocc.backend.solvers import highs

_SEARCH, _OTHERWISE = 1.5, 10.0  # time limits in seconds: for `tighten` and `rule = optimal`, and for all else
_CLOSE = 3e-5  # of a value, or of a quantity: a smaller difference is a solver's tolerance
_COARSE = 0.03  # the same, for what a fine grid may still lose
_DEFECT = re.compile("a defect|refutes its bound|passes the plan's own")
_INCONSISTENT = re.compile("outside (the|its) support|contradict|no distribution (meets|on)|is empty")


class Verdict(NamedTuple):
    status: str  # or `refused`
    faults: list  # each begins with its kind and a colon
    is_solvable: bool = False  # whether rocc took the model, and it is not known to be infeasible
    refutations: int = 0  # answers that rocc's own audit refuted on the way


class _Notes(logging.Handler):
    def __init__(self):
        super().__init__()
        self.texts = []

    def emit(self, record):
        self.texts.append(record.getMessage())


@contextmanager
def _notes():
    log, handler = logging.getLogger("rocc"), _Notes()
    log.addHandler(handler)
    try:
        yield handler.texts
    finally:
        log.removeHandler(handler)


@contextmanager
def _overruns():
    """By how much HiGHS passes the limit that it was given, in each integer program. That is one of its steps."""
    found, real = [], highs.solve

    def timed(program, settings):
        started, solution = time.monotonic(), real(program, settings)
        if program.integer.any() and settings.time_limit is not None:
            found.append(max(time.monotonic() - started - settings.time_limit, 0))
        return solution

    with mock.patch.object(highs, "solve", timed):
        yield found


def judge(recipe, timed=False, **keywords):
    """With `timed`, a solve that overruns its time limit is a fault too. `keywords` go to each solve."""
    with _notes() as notes:
        try:
            case = _Case(build(recipe), recipe, timed, keywords)
            faults, status, is_solvable = case.faults(), case.result.status, case.is_solvable
        except rocc.Error as error:
            faults = [f"refusal: {error.message}"] if _INCONSISTENT.search(error.message) else []
            status, is_solvable = "refused", False
        except Exception:
            faults, status, is_solvable = [f"traceback: {traceback.format_exc(-3)}"], "crashed", True
    faults += [f"defect: {note}" for note in dict.fromkeys(notes) if _DEFECT.search(note)]
    return Verdict(status, faults, is_solvable, sum("audit refutes" in note for note in notes))


class _Case:
    def __init__(self, spec, recipe, timed, keywords):
        self.spec, self.recipe, self.timed = spec, recipe, timed
        self.is_searched = "tighten" in spec.options or spec.options.get("rule") == "optimal"
        self.limit = _SEARCH if self.is_searched else _OTHERWISE
        self.keywords = keywords | {"time_limit": self.limit}
        if recipe["option"] == "clarabel" and not (recipe["integer"] or spec.chances or spec.success):
            self.keywords["solver"] = "auto" if recipe["recourse"] == "lots" else "clarabel"
        self.world = cache(lambda level: World(spec, level))
        self.optimum = cache(lambda level: reference.solve(self.world(level)))
        self.is_retried = False
        self.is_bracketed = recipe["mode"] in ("bracket", "samples")
        self.result = self.solve(spec, bracket=self.is_bracketed)

    def solve(self, spec, **keywords):
        with _notes() as notes, _overruns() as self.overruns:
            started, worked = time.monotonic(), time.process_time()
            result = rocc.loads(str(spec)).solve(**self.keywords, **keywords)
        self.is_retried |= any("under rule =" in note or "from one side" in note for note in notes)  # with other bounds
        self.seconds, self.worked = time.monotonic() - started, time.process_time() - worked
        return result

    @property
    def is_solvable(self):
        return self.result.status == "optimal" or self.optimum(1).low < np.inf

    def faults(self):
        result, found = self.result, []
        result.to_dict(), str(result)
        if (
            self.timed and min(self.seconds, self.worked) - sum(self.overruns) > self.limit + 1
        ):  # a busy machine is no fault
            found.append(f"time: {self.seconds:.1f} s under a limit of {self.limit:g}")
        for check in (self.status, self.policy, self.plan, self.label, self.bracket, self.same_plan, self.change):
            with suppress(ArithmeticError):  # the reference abstains
                found += list(check())
        return found

    def allowed(self, cost):
        return _CLOSE * max(abs(cost), self.spec.unit)

    @property
    def promise(self):
        """The cost that the plan is sure to keep."""
        result = self.result
        is_sure = result.status in ("optimal", "limit") and result.guarantee != "sampled"
        return self.spec.sense * result.objective if is_sure and result.objective is not None else None

    def is_beaten(self, cost):
        """Whether some plan costs clearly less. On a grid that loses something, finer ones must agree."""
        if self.spec.success or not self.spec.is_described:
            return False
        coarse = self.optimum(1).high
        if not coarse < cost - self.allowed(coarse) or self.world(1).is_lossless:
            return coarse < cost - self.allowed(coarse)
        middle, fine = self.optimum(2).high, self.optimum(4).high
        lost = 3 * max(abs(fine - middle), abs(fine - coarse) / 2) + _COARSE * max(abs(fine), self.spec.unit)
        return np.isfinite(lost) and fine + lost < cost

    def status(self):
        result = self.result
        if result.bracket and "one of the two is wrong" in (result.bracket.reason or ""):
            yield f"crossed: {result.bracket.reason}"
        elif result.status == "unbounded":
            yield "unbounded: every cost here is bounded below"
        elif result.status == "infeasible" and result.guarantee == "exact" and self.is_beaten(np.inf):
            yield f"infeasible: a plan costs {self.optimum(1).high:.9g}"
        elif (
            result.status == "optimal"
            and "tighten" in self.spec.options
            and "no plan exists" in (result.bracket.reason or "")
        ):
            yield "status: optimal, though no plan exists"

    @property
    def vars(self):
        spec = self.spec
        return {d.name: self.result[d.name] / spec.unit_of(d) for d in spec.decisions if not d.is_recourse}

    def policy(self):
        """The plan's own recourse keeps every constraint and the objective."""
        if self.promise is None or any("learns which scenario" in each for each in self.result.solved.warnings):
            return
        spec, world = self.spec, self.world(1)
        z = np.array([np.ones(world.size), *(world.outcomes[factor.name] for factor in spec.factors)])
        y = self.result.solved.plan.policy(z) if spec.recourse else []
        if np.isnan(y).any():
            if world.is_single and not world.has_cells:
                yield "policy: it has no value at a scenario"
            return
        values = world.outcomes | self.vars | {d.name: own for d, own in zip(spec.recourse, y, strict=True)}
        slack = _CLOSE * (spec.unit + np.abs(z[1:]).sum(axis=0) + np.abs(y).sum(axis=0) + abs(values["x"]))
        yield from self._rows(values, slack)
        for at, chance in enumerate(spec.chances):
            chance_of_miss = self._chance_of_miss(chance.rows, values, slack)
            if chance_of_miss > chance.risk * 1.001:
                yield f"chance: number {at} is missed with probability {chance_of_miss:.6g}"
        if spec.success:
            if (met := 1 - self._chance_of_miss([spec.cost], values, slack)) < -self.promise - 1e-4:
                yield f"promise: the target is met with probability {met:.6g}, not {-self.promise:.6g}"
            return
        promises = [(spec.cost, self.promise)]
        if "o2" in self.result.to_dict()["objectives"]:
            promises.append((spec.second_cost, self.result["o2"]))
        for cost, promised in promises:
            kept = risk.limits(world, cost, values)[0]
            if kept > promised + self.allowed(promised) + self._lost_to_cells(kept):
                yield f"promise: the policy costs {kept:.9g}, not {promised:.9g}"

    def _lost_to_cells(self, cost):
        """An interpolated policy is not convex, so conditional means may overstate its cost."""
        is_interpolated = getattr(self.result.solved.plan.policy, "kind", "") == "interpolated"
        return _COARSE * max(abs(cost), self.spec.unit) if is_interpolated and self.world(1).has_cells else 0

    def _rows(self, values, slack):
        spec, world = self.spec, self.world(1)
        for decision in spec.decisions:
            own = values[decision.name]
            is_fraction = decision.integer and np.abs(own - np.rint(own)).max() > 1e-6
            if is_fraction or np.any((own < decision.low - slack) | (own > decision.high + slack)):
                yield f"bound: {decision.name} is not as declared"
            if decision.observes:
                node = np.unique(values[decision.observes[0]], return_index=True, return_inverse=True)
                if (np.abs(own - own[node[1]][node[2]]) > slack).any():
                    yield f"foresight: {decision.name} depends on what it does not observe"
        for at, row in enumerate(spec.rows):
            if row.expr.has_measure:
                excess = risk.limits(world, row.expr, values)[0] - slack.min()
            else:
                found = value(row.expr, values | reference.named_outcomes(spec) if row.over_set else values)
                excess = np.max((np.abs(found) if row.equal else found) - (slack.min() if row.over_set else slack))
            if excess > 0:
                yield f"row: c{at} is broken by {excess:.6g}"

    def _chance_of_miss(self, rows, values, slack):
        world = self.world(1)
        width = np.repeat(world.known.width, len(world.scenario))  # a cell counts if all of it misses
        return risk.worst_chance(world, np.max([value(row, values) - slack - 3 * width for row in rows], axis=0) > 0)

    def plan(self):
        """The printed vars can keep the promise with some recourse, without the room that a tolerance leaves."""
        if self.promise is not None and self.spec.recourse and not self.spec.success:
            least, most = reference.solve(self.world(1), self.vars)
            if most < np.inf and least > self.promise + self.allowed(self.promise):
                yield f"plan: its vars cost at least {least:.9g}, not {self.promise:.9g}"

    def label(self):
        if self.result.status == "optimal" and self.result.guarantee == "exact" and self.is_beaten(self.promise):
            yield f"exact: {self.promise:.9g}, but a plan costs {self.optimum(1).high:.9g}"

    def bracket(self):
        bracket, sense = self.result.bracket, self.spec.sense
        if not bracket or self.result.status not in ("optimal", "limit"):
            return
        ends = [None if end is None else sense * end for end in (bracket.low, bracket.high)]
        low, high = ends[::sense]
        if bracket.kind == "statistical" and bracket.gap == 0:
            yield "draws: they print a gap of 0"
        if low is not None and self.is_beaten(low):
            yield f"bracket: the {bracket.kind} bound {low:.9g} is beaten by {self.optimum(1).high:.9g}"
        if low is not None and high is not None and low > high:
            yield "bracket: its sides cross"
        if high is not None and not self.spec.success and not any(each.threshold for each in self.spec.chances):
            least, most = self.optimum(1)
            if most < np.inf and least > high + self.allowed(high):
                yield f"bracket: the {bracket.kind} side {high:.9g} is below the truth, {least:.9g}"
        if low is None and self.promise is not None and self._must_have_bound():
            yield f"one side: {bracket.reason}"

    def _must_have_bound(self):
        """As docs/bracket.md has it."""
        spec, texts = self.spec, " ".join(self.result.solved.warnings)
        is_general = any(fact.text.startswith(("P(", "E(max", "symmetric", "unimodal", "fdev")) for fact in spec.facts)
        is_mixed = spec.blocks and (spec.ball or len(spec.blocks) > 1 or self.world(1).open or spec.blocks[0].radius)
        is_excused = any([spec.success, is_general, is_mixed, *(factor.integer for factor in spec.factors)])
        is_excused |= any(decision.name == "k" for decision in spec.decisions) or "not used" in texts
        return not is_excused and self.seconds < self.limit

    def same_plan(self):
        """A bracket leaves the plan as it is, and a saved plan is accepted."""
        if self.result.status != "optimal" or self.seconds >= self.limit:
            return
        if self.is_bracketed and not self.is_searched:
            if self.solve(self.spec).to_dict()["variables"] != self.result.to_dict()["variables"]:
                yield "moved: the plan differs with a bracket"
        elif self.recipe["mode"] in ("plan", "tighten") and self.promise is not None:
            untightened = build(self.recipe | {"mode": "plain"})
            again = self.solve(untightened, plan=self.result)
            if again.status == "infeasible" and self.seconds < self.limit:
                yield f"saved plan: it is called infeasible, and {again.guarantee}"

    def change(self):
        """A change that says nothing new leaves the truth alone, and a mere respelling leaves the objective too."""
        first, spec, change = self.result, changed(self.recipe), self.recipe["change"]
        if spec is None or first.status != "optimal" or first.guarantee == "sampled":
            return
        second = self.solve(spec)
        if second.status in ("infeasible", "unbounded"):
            yield f"change: with '{change}' it is {second.status}"
        if second.status != "optimal" or self.seconds >= self.limit:
            return
        is_respelt = change in ("idle bound", "units", "max for min") and not self.is_searched and not spec.success
        is_respelt &= not self.is_retried
        moved = abs(spec.sense * second.objective - self.promise) > 2 * self.allowed(self.promise)
        if moved and (is_respelt or first.guarantee == second.guarantee == "exact"):
            yield f"change: with '{change}' the cost is {spec.sense * second.objective:.9g}, not {self.promise:.9g}"
        is_lost = first.guarantee == "exact" and second.bracket and (second.bracket.gap or 0) > 0.01
        if is_lost and change == "implied fact" and self.is_searched:
            yield f"change: with an implied fact, a closed gap opens to {second.bracket.gap:.1%}"
