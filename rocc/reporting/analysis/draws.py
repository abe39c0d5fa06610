"""Where a simulation's outcomes come from: the model's laws and scenarios, `--law`, or held-out data."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Bools, Floats, flags
from rocc.errors import ModelError, Source
from rocc.frontend.data.text import normalise
from rocc.frontend.elaborate import generators, variables
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import Frame
from rocc.frontend.elaborate.laws import law as read_law
from rocc.frontend.syntax.parser import parse_fragment
from rocc.model.ir.facts import Scenarios
from rocc.model.ir.model import Model
from rocc.model.ir.trace import Trace
from rocc.model.laws.base import Law
from rocc.model.laws.joint import JointLaw, JointNormal
from rocc.model.laws.markov import MarkovChain
from rocc.model.uncertainty import fit
from rocc.model.uncertainty.derive import derive
from rocc.model.uncertainty.membership import distances, outside

_TRIED, _CELLS = 40_000, 4_000_000  # the most draws that facts are tried on, and the most numbers in them
_NOISE = 8.0  # a moment of `n` draws may miss a fact by this share over the root of `n`


class Draws:
    """Later laws replace earlier ones, and `held_out` replaces all."""

    def __init__(self, model: Model, given: Sequence[Law], held_out: Floats | None) -> None:
        self.model, self.given, self.held_out, ambiguity = model, given, held_out, model.ambiguity
        self.laws, self.scenarios = _latest([*ambiguity.laws, *given], ambiguity.count), ambiguity.scenarios
        if events := ambiguity.events:  # what a scenario does not pin is NaN, and needs a law
            lower, upper = events.given.support.lower[events.copy], events.given.support.upper[events.copy]
            self.scenarios = Scenarios(
                np.where(lower == upper, lower, np.nan), events.weights, events.keys, events.span
            )

    def lacking(self) -> Bools:
        """The factors that nothing gives a value."""
        support = self.model.ambiguity.support
        lawful = flags(np.concatenate([[0], *(law.factors for law in self.laws)]), len(support.lower))
        is_open = np.isnan(self.scenarios.values).any(axis=0) if self.scenarios else support.lower < support.upper
        return np.asarray(~lawful & is_open if self.held_out is None else np.isnan(self.held_out).any(axis=1))

    def beside(self, seen: Floats, seed: int) -> Draws:
        """Return outcomes that were seen, with one draw for each factor that they leave NaN or that has a given law."""
        (drawn,) = self.chunks(seen.shape[1], seen.shape[1], seed)
        drawn[self.lacking()] = np.nan
        is_given = flags(np.concatenate([NO_INTS, *(law.factors for law in self.given)]), len(seen))
        return Draws(self.model, (), np.where(np.isnan(seen) | is_given[:, None], drawn, seen))

    def chunks(self, count: int, step: int, seed: int) -> Iterator[Floats]:
        """Yield outcomes, as factors by draws. Each law has a stream of its own, so the size of a chunk changes
        nothing.
        """
        # The spawned streams also differ from the one that `samples` used with this seed.
        picker, *streams = np.random.default_rng(seed).spawn(len(self.laws) + 1)
        for first in range(0, count, step):
            size = min(step, count - first)
            if self.held_out is not None:
                yield self.held_out[:, first : first + size]
                continue
            if self.scenarios:
                z = np.ascontiguousarray(
                    self.scenarios.values[picker.choice(len(self.scenarios.weights), size, p=self.scenarios.weights)].T
                )
            else:
                z = np.repeat(self.model.ambiguity.support.lower[:, None], size, axis=1)
            z[0] = 1
            for law, stream in zip(self.laws, streams, strict=True):
                z[law.factors] = law.sample(size, stream).T
            yield z

    def contradiction(self) -> str | None:
        """How these outcomes break what the model states, if they do."""
        model, facts = self.model, copy.copy(self.model.ambiguity.facts)
        if self.held_out is not None:
            broken = [outside(r, model.columns, self.held_out).any(axis=0) for r in model.ambiguity.support.written]
            count = int(np.logical_or.reduce(broken).sum()) if broken else 0
            return f"{count:,} of the held-out outcomes lie outside the support" if count else None
        if not self.given:
            return None
        if facts.scenarios and not (facts.ball or facts.reweighting or facts.fragility or model.ambiguity.events):
            return "the model's distribution is its scenarios"
        for own in (*facts.laws, *facts.joint_laws, *facts.chains):
            for law in self.given:
                _, mine, theirs = np.intersect1d(own.factors, law.factors, return_indices=True)
                before, after = _summary(own)[:, mine], _summary(law)[:, theirs]
                if not np.allclose(before, after, equal_nan=True):
                    name = model.origins.describe(int(model.ambiguity.tags[own.factors[mine[0]]]))
                    return f"the model gives {name} another law"
        facts.laws = [each for each in self.laws if not isinstance(each, JointLaw)]
        facts.chains = [each for each in self.laws if isinstance(each, MarkovChain)]
        facts.joint_laws = [each for each in self.laws if isinstance(each, JointNormal)]
        facts.scenarios, facts.blocks, facts.ball, facts.reweighting, facts.fragility = (
            None,
            [],
            None,
            None,
            None,
        )
        try:
            derive(
                facts, {}, model.columns, model.ambiguity.tags, Trace(model.origins), slack=tolerances.OTHER_LAW_FITS
            )
        except ModelError as error:
            return error.message
        return self._broken_by_draws()

    def _broken_by_draws(self) -> str | None:
        """The facts that no summary of a law settles are tried on draws."""
        ambiguity, facts = self.model.ambiguity, self.model.ambiguity.facts
        if not (facts.general or facts.integer or ambiguity.events) or self.lacking().any():
            return None
        count = max(min(_TRIED, _CELLS // (ambiguity.events.given if ambiguity.events else ambiguity).count), 1)
        (z,) = self.chunks(count, count, 0)
        for fact in facts.integer:
            if (z[fact.factors] % 1).any():
                return f"the factors on line {fact.span.line} are integer"
        if (
            ambiguity.events
            and (distances(ambiguity.events, ambiguity.events.copies(z)).min(axis=0) > tolerances.FACTS_AGREE).any()
        ):
            return "some lie in none of the scenarios"
        mean, noise = (
            z.mean(axis=1),
            _NOISE / np.sqrt(count) * z.std(axis=1) + tolerances.FACTS_AGREE * np.abs(z).max(axis=1),
        )
        if (off := (mean < ambiguity.means.lower - noise) | (mean > ambiguity.means.upper + noise))[1:].any():
            name = self.model.origins.describe(int(ambiguity.tags[1 + off[1:].argmax()]))
            return f"the scenarios do not allow their mean of {name}"
        drawn = Scenarios(z.T, np.full(count, 1 / count), np.zeros((count, 0), np.int64), None)
        for general in facts.general:
            if not fit.holds(general, self.model.columns, drawn, _NOISE / np.sqrt(count)):
                return f"they break the fact on line {general.span.line}"
        return None


def _summary(law: Law) -> Floats:
    """Return the numbers by which two laws of a factor are told apart, as a column for each factor."""
    return np.array([*law.support(), law.mean(), law.std(), law.mad()])


def _latest(given: Sequence[Law], count: int) -> list[Law]:
    """Keep for each factor the last law that was given for it."""
    last = np.full(count, -1)
    for at, law in enumerate(given):
        last[law.factors] = at
    kept = ((law, last[law.factors] == at) for at, law in enumerate(given))
    return [law.select(own) for law, own in kept if own.any()]


def parse_law(ev: Evaluator, text: str) -> Law:
    """Parse `z ~ normal(0, 1)`, or `z[i] ~ normal(m[i], 1) for i in I`."""
    target, body = parse_fragment(Source("--law", normalise(text)), "law").children
    ev.in_facts = True
    try:
        with np.errstate(all="ignore"):
            _, frame, body = generators.each(ev, body, Frame())
            _, frame, target = generators.each(ev, target, frame, spread=True)
            return read_law(ev, body, frame, variables.factors(ev, ev.term(target, frame), target, frame))
    finally:
        ev.in_facts = False
