"""Elaborate a model's statements in order, and report every error among them in one run."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rocc.common.arrays import NO_FLOATS, Ints
from rocc.common.origins import Origins
from rocc.common.origins import Statement as Origin
from rocc.errors import ModelError, Span, located, suggest
from rocc.frontend.data.text import Warn
from rocc.frontend.elaborate import facts, generators, history, laws, options, powers, relations, variables
from rocc.frontend.elaborate.convexity import convex
from rocc.frontend.elaborate.expressions import Expressions
from rocc.frontend.elaborate.frames import Index
from rocc.frontend.elaborate.growth import Growth
from rocc.frontend.elaborate.history import History
from rocc.frontend.elaborate.observations import Declared, gather_recourse
from rocc.frontend.elaborate.parameters import Loader
from rocc.frontend.elaborate.replay import Replay
from rocc.frontend.elaborate.scope import NOUNS, Scope, Skip, Symbol, Value
from rocc.frontend.syntax.parser import MOST_ERRORS
from rocc.frontend.syntax.tree import (
    Block,
    Broken,
    Declaration,
    Expect,
    FileSource,
    Node,
    Option,
    Requirement,
    Statement,
    expressions,
)
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.columns import RECOURSE, VAR, Columns
from rocc.model.ir.facts import Fact, Facts, Relation, Scenarios
from rocc.model.ir.model import Chance, Choice, Constraint, Family, Model, Objective, Options
from rocc.model.laws.joint import JointNormal
from rocc.model.uncertainty.beside_balls import warn_of_unused
from rocc.model.uncertainty.derive import derive
from rocc.model.uncertainty.finite import leaves_open

if TYPE_CHECKING:
    from rocc.frontend.data.objects import Given


_NO_REPLAY = Replay()


class Elaborator:
    """Turns statements into the IR.

    `read` gives a data file's bytes. `given` holds data and settings that take the place of the text's, and
    `replay` those that take the place of both.
    """

    def __init__(
        self,
        statements: Sequence[Statement],
        read: Callable[[str], bytes],
        given: Mapping[str, Given | Node],
        replay: Replay = _NO_REPLAY,
    ) -> None:
        self.statements, self.given = statements, given
        named = [s for s in statements if isinstance(s, Declaration) or s.kind == "uncertainty"]
        self.scope = Scope({s.name.value: s.name.span for s in reversed(named) if s.name})
        self.origins, self.columns = Origins(), Columns()
        for text in replay.texts:
            self.origins.strings.code(text)
        self.ev = Expressions(self.scope, self.columns, self.origins)
        self.trace = self.ev.trace
        self.loader = Loader(self.ev, read, self._warner, replay)
        self.growth = Growth(self.columns)
        self.errors: list[ModelError] = []
        self.families: list[Family] = []
        self.recourse: list[Declared] = []
        self.constraints: list[Constraint] = []
        self.chances: list[Chance] = []
        self.objectives: list[Objective] = []
        self.requirements: dict[str, Span] = {}
        self.facts, self.sets = Facts(), dict[str, list[Relation]]()
        self.factor_tags, self.factor_stages = [np.array([-1])], [np.array([np.nan])]
        self.options = Options()
        self._history: Scenarios | None = None

    def run(self) -> Model:
        """Elaborate all statements and return the model, or raise the errors found."""
        self.read_statements()
        return self._model()

    def history(self) -> History | None:
        """Return the outcomes of the `history` statement, or else of `scenarios` blocks over one set."""
        blocks = [self._history] if self._history else [self.facts.scenarios, *self.facts.blocks]
        outcomes = history.joined([each for each in blocks if each], sum(map(len, self.factor_tags)))
        return outcomes and History(outcomes, self._history is not None)

    def read_statements(self) -> None:
        """Elaborate each statement, without putting the model together."""
        with np.errstate(all="ignore"):  # results are checked, and reported with their place
            for statement in self.statements:
                if len(self.errors) < MOST_ERRORS and not self._attempt(
                    partial(self._statement, statement), statement.name
                ):
                    self.scope.failed.add(statement.name.value if statement.name else "")
            for name, value in self.given.items():
                self._attempt(partial(self._setting, name, value), None)
        if self.errors:
            self.errors[0].others = self.errors[1:]
            raise self.errors[0]
        if not self.statements:
            self.trace.warn("the model is empty", None)

    def _attempt(self, step: Callable[[], None], name: Node | None) -> bool:
        """Run one step, keep its error if it has one, and return whether it succeeded."""
        try:
            with located(name.span if name else None):
                step()
                self.growth.check()
        except ModelError as error:
            self.errors.append(error)
        except Skip:
            pass
        else:
            return True
        return False

    def _warner(self, place: Node | FileSource) -> Warn:
        """Make a function that warns at this place."""
        return lambda message, hint: self.trace.warn(message, place.span, hint)

    def _statement(self, statement: Statement) -> None:
        """Elaborate one statement of any kind."""
        match statement:
            case Broken():
                raise statement.error
            case Declaration():
                self._declaration(statement)
            case Requirement():
                self._requirement(statement)
            case Block(kind="history"):
                self._history_block(statement)
            case Block():
                self._block(statement)
            case Option():
                self.options = options.apply(self.ev, self.options, statement.name, statement.value)
            case Expect():
                for node in expressions(statement):
                    self.ev.mention(node)

    def _declaration(self, statement: Declaration) -> None:
        """Declare a set, a parameter, a variable or a `let`."""
        ev, name, kind = self.ev, statement.name, statement.kind
        self.scope.check_free(name)
        given = self.given.get(name.value)
        if kind == "set":
            self.scope.declare(name, kind, Index(self.loader.members(statement, given)), NO_FLOATS)
            return
        domain = generators.domain(ev, statement.domain)
        if kind == "param":
            is_written = given is None and name.value not in self.loader.replay.params
            if given is not None and isinstance(statement.body, Node):
                ev.mention(statement.body)
                if isinstance(given, Node) and given.kind == "name" and statement.body.kind == "string":
                    given = Node("string", given.span, given.value)
            numbers = self._recursive(statement, domain) if is_written else None
            numbers = self.loader.values(statement, domain, given) if numbers is None else numbers
            self.scope.declare(name, kind, Index(domain.keys), numbers)
            return
        origin = self.origins.add(name.value, kind, name.span, domain.keys)
        if kind == "let":
            assert isinstance(statement.body, Node)
            value = self._recursive(statement, domain)
            value = ev.term(statement.body, domain.frame) if value is None else value
            value = relations.finite(ev, value, statement.body, domain.frame) if isinstance(value, Affine) else value
            expr = ev.lift(value, statement.body, domain.frame)
            self.growth.check()  # before the name is declared, so that its users are not refused in turn
        else:
            value = expr = self._variable(statement, domain, origin)
        self.families.append(Family(origin, expr.tagged(origin.tags)))
        self.scope.declare(name, kind, Index(domain.keys), value)

    def _recursive(self, statement: Declaration, domain: generators.Domain) -> Value | None:
        """The value of a definition that uses its own elements."""
        body, name = statement.body, statement.name.value
        if not isinstance(body, Node) or body.kind in ("list", "table") or not domain.widths:
            return None
        if not any(part.kind == "index" and part.value == name for part in body.walk()):
            return None
        from rocc.frontend.elaborate import recursion

        return recursion.evaluate(self.ev, statement, body, domain) if domain.frame.size else NO_FLOATS

    def _variable(self, statement: Declaration, domain: generators.Domain, origin: Origin) -> Affine:
        """Make the columns or factors of a `var`, `recourse` or `random`."""
        found = variables.attributes(self.ev, statement, domain.frame)
        if statement.kind == "random":
            factors = sum(map(len, self.factor_tags)) + np.arange(origin.size)
            self.factor_tags.append(origin.tags)
            self.factor_stages.append(np.full(origin.size, np.nan) if found.stage is None else found.stage)
            self.facts.bounds.append(Relation.interval(factors, found.lower, found.upper, origin.span))
            ends = found.lower, found.upper
            if found.law and found.law.calls("markov"):
                from rocc.frontend.elaborate import markov

                self.facts.chains += markov.chains(self.ev, found.law, domain.frame, factors, domain.keys)
            elif found.law:
                law = laws.law(self.ev, found.law, domain.frame, factors, domain.keys)
                (self.facts.joint_laws if isinstance(law, JointNormal) else self.facts.laws).append(law)
                ends = law.support()
            self.ev.declared.add_factors(*ends)
            if found.integer and len(factors):
                self.facts.integer.append(Fact("integer", factors, np.ones(len(factors)), origin.span))
            return Affine.unit(factors=factors)
        if (crossed := found.lower > found.upper).any():
            name = self.origins.describe(origin.tag + int(crossed.argmax()))
            self.trace.warn(f"the lower bound of {name} is above its upper bound", origin.span)
        if statement.kind == "var":
            own = self.columns.new(VAR, origin.tags, lower=found.lower, upper=found.upper, integer=found.integer)
        else:
            own = self.columns.new(RECOURSE, origin.tags, random=True, integer=found.integer)
            self.ev.declared.add_recourse(own, found.lower, found.upper)
            self.recourse.append(Declared(own, found.lower, found.upper, found.observes, found.stage, origin.span))
        expr = Affine.unit(own, tags=origin.tags)
        low, high = np.isfinite(found.lower), np.isfinite(found.upper)
        if statement.kind == "recourse" and (low | high).any():
            rows = Affine.stack([found.lower[low] - expr[low], expr[high] - found.upper[high]])
            self.constraints.append(Constraint(origin, rows, plain=True))
        if found.moving:
            rows = Affine.stack([(expr - bound) * side for side, bound in found.moving])
            self.constraints.append(Constraint(origin, convex(self.ev, rows, "this bound")))
        return Affine.unit(own)

    def _requirement(self, statement: Requirement) -> None:
        """Elaborate a constraint or an objective."""
        ev, name = self.ev, statement.name
        if earlier := self.requirements.get(name.value):
            raise ModelError(
                f"the name '{name.value}' is taken by line {earlier.line}", name.span, "choose another name"
            )
        self.requirements[name.value] = name.span
        over = self._over(statement.over)
        exact = [node for node in statement.using if node.value == "exact"]
        if exact and (len(statement.using) > 1 or not relations.is_chance(statement.body)):
            raise ModelError("'using exact' stands alone, after a chance constraint", exact[0].span)
        bounds = options.choice(statement.using) if statement.using and not exact else Choice()
        domain = generators.domain(ev, statement.domain)
        origin = self.origins.add(
            name.value, "constraint" if statement.kind == "constraint" else "objective", name.span, domain.keys
        )
        if statement.kind != "constraint":
            sense = 1 if statement.kind == "minimize" else -1
            self._add_objective(relations.objective(ev, statement.body, origin, sense, over, bounds))
        elif relations.is_chance(statement.body):
            if statement.over:
                raise ModelError(
                    "a chance constraint takes no 'over'", statement.over.span, "it holds over the ambiguity set"
                )
            chance = relations.chance(ev, statement.body, domain.frame, origin, bounds)
            self.chances.append(chance._replace(exact=bool(exact)))
        else:
            self.constraints += relations.constraints(ev, statement.body, domain.frame, origin, over, bounds)

    def _add_objective(self, objective: Objective) -> None:
        """Add an objective after any earlier ones."""
        if self.objectives:
            origin = objective.statement
            if objective.kind != "cost" or self.objectives[0].kind == "SMOS":
                message = "SMOS(...) must be the only objective, and P(...) the first"
                raise ModelError(message, origin.span, "make one a constraint")
            objective = objective._replace(column=int(self.columns.new(VAR, origin.tags)[0]))
            value = Affine.unit(np.array([objective.column]))
            self.scope.later.append(Symbol(origin.name, "let", origin.span, Index(origin.keys), value))
        self.objectives.append(objective)

    def _over(self, node: Node | None) -> str | None:
        """Check the name of the uncertainty set after `over`."""
        if node and not self.scope.mentions(node.value):
            hint = suggest(node.value, self.scope.symbols) or f"declare it: uncertainty {node.value} {{ ... }}"
            raise ModelError(f"unknown uncertainty set '{node.value}'", node.span, hint)
        if node and (symbol := self.scope.lookup(node)).kind != "uncertainty":
            raise ModelError(f"'{node.value}' is {NOUNS[symbol.kind]}, not an uncertainty set", node.span)
        return node.value if node else None

    def _block(self, block: Block) -> None:
        """Elaborate an `ambiguity` or `uncertainty` block."""

        def add(fact: Node) -> None:
            """Add one fact to the block."""
            if block.kind == "ambiguity":
                facts.add(self.ev, fact, self.facts, np.concatenate(self.factor_tags))
            else:
                self.sets[block.name.value] += facts.support(self.ev, fact)

        if block.kind == "uncertainty":
            self.scope.check_free(block.name)
            self.scope.declare(block.name, block.kind, Index(np.zeros((1, 0), np.int64)), NO_FLOATS)
            self.sets[block.name.value] = []
        self.ev.in_facts = True
        for fact in block.facts:
            self._attempt(partial(add, fact), fact)
        self.ev.in_facts = False
        self.ev.declared.set_blocks([self.facts.scenarios, *self.facts.blocks] if self.facts.scenarios else [])

    def _history_block(self, block: Block) -> None:
        """Elaborate the `history` statement."""
        if self._history and self._history.span:
            message = f"a model has one history, and line {self._history.span.line} states it"
            raise ModelError(message, block.name.span, "give every factor its value there")
        self.ev.in_facts = True
        try:
            self._history = history.stated(self.ev, block, np.concatenate(self.factor_tags))
        finally:
            self.ev.in_facts = False

    def _setting(self, name: str, value: Any) -> None:
        """Apply an option from outside, or refuse a name that the model does not take."""
        inputs = [s.name.value for s in self.statements if s.name and s.kind in ("set", "param", "broken")]
        if name in inputs:
            return
        name = name.removeprefix("--")  # a flag sets its option even where a parameter has that name
        span = value.span if isinstance(value, Node) else None
        if name not in options.NAMES:
            source = "" if span else f" (from {value.source})"
            symbol = self.scope.symbols.get(name)
            what = f"{NOUNS[symbol.kind]}, not a parameter" if symbol else "no parameter, set or option of this model"
            raise ModelError(f"'{name}'{source} is {what}", span, suggest(name, [*inputs, *options.NAMES]))
        node = value if span else options.parsed(name, value.value)
        self.options = options.apply(self.ev, self.options, Node("name", node.span, name), node)

    def _ambiguity_set(self, tags: Ints) -> AmbiguitySet:
        """Derive the ambiguity set from the facts."""
        if not leaves_open(self.facts, self.columns, len(tags)):
            ambiguity = derive(self.facts, self.sets, self.columns, tags, self.trace)
            if ambiguity.ball:
                warn_of_unused(ambiguity, self.columns, self.options.tighten is not None, self.trace)
            return ambiguity
        from rocc.model.uncertainty.events import with_events

        return with_events(self.facts, self.sets, self.columns, tags, self.trace)

    def _model(self) -> Model:
        """Warn of unused names, and put the model together."""
        for symbol in self.scope.symbols.values():
            if not symbol.used and symbol.kind != "let":
                self.trace.warn(f"'{symbol.name}' is never used", symbol.span)
        tags, stages = np.concatenate(self.factor_tags), np.concatenate(self.factor_stages)
        recourse = gather_recourse(self.recourse, stages, tags, self.trace)
        if len(self.objectives) > 1:
            self.options = options.for_several_objectives(self.options, self.trace)
        default = self.options.bounds
        objectives = [each if each.bounds.span else each._replace(bounds=default) for each in self.objectives]
        self.constraints += list(powers.domains(self.ev, [*self.constraints, *self.chances, *objectives]))
        facts.add_from_statements(self.ev, self.facts, [*self.constraints, *self.chances, *objectives])
        ambiguity = self._ambiguity_set(tags)
        powers.check_signs(self.ev, [*self.constraints, *self.chances, *objectives], ambiguity)
        return Model(
            self.origins,
            self.columns,
            self.families,
            recourse,
            [c if c.bounds.span else c._replace(bounds=default) for c in self.constraints],
            [c if c.bounds.span else c._replace(bounds=default) for c in self.chances],
            objectives[0] if objectives else None,
            ambiguity,
            self.options,
            Affine.unit(recourse.columns, tags=self.columns.tag[recourse.columns]),
            [node.span for node in self.ev.products],
            later=objectives[1:],
            prefers_outcomes=self.ev.prefers_outcomes,
            stages=None if np.isnan(stages).all() else stages,
        )
