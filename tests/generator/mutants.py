"""Plant a mistake in each pass and each lowering in turn, and count how often the audit and the generator catch it.

Only models whose objective the mistake changes count. Run it as `python tests/generator/mutants.py`.
"""

import logging
import os
import pkgutil
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from unittest import mock

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.path[0] = str(Path(__file__).parents[1])

import numpy as np

import rocc
from generator.building import build
from generator.judge import judge
from generator.recipes import recipe
from rocc.algorithms import rewrites
from rocc.model.ir.affine import Affine
from rocc.model.ir.piecewise import Piecewise
from rocc.reformulation import compiler

_SEEDS, _MODELS, _TRIED = 800, 12, 60  # that are looked through; that count for each mistake; that are solved for it
_SHRUNK = 0.7


def _calmer(given):
    """An expression that feels only part of each factor. Anything else stays as it is."""
    if isinstance(given, Piecewise):
        return given._replace(base=_calmer(given.base), pieces=_calmer(given.pieces))
    return given.intercept + given.slope * _SHRUNK if isinstance(given, Affine) else given


def understating(real):
    """The lowering takes its argument to be less uncertain than it is."""
    return lambda *arguments: real(*map(_calmer, arguments))


def scaling(position, by=_SHRUNK):
    """The function gets one of its arguments too small, or too large."""
    return lambda real: lambda *given: real(*given[:position], given[position] * by, *given[position + 1 :])


def lowered_by(share):
    """The function's value is too small."""
    return lambda real: lambda *given: real(*given) * (1 - share)


def after(change):
    """The pass is followed by a mistake."""
    return lambda real: lambda model, trace: change(real(model, trace), model)


def _without_last_scenario(model, _):
    if not (scenarios := model.ambiguity.scenarios):
        return model
    weights = scenarios.weights * (np.arange(len(scenarios.weights)) != scenarios.values[:, 1].argmax())
    return replace(
        model, ambiguity=replace(model.ambiguity, scenarios=scenarios._replace(weights=weights / weights.sum()))
    )


def _with_whole_risks(model, before):
    return replace(
        model,
        chances=[
            new._replace(risk=old.risk[old.owner]) for new, old in zip(model.chances, before.chances, strict=True)
        ],
    )


def _with_smaller_moments(model, before):
    means, is_lifted = model.ambiguity.means, np.arange(model.ambiguity.count) >= before.ambiguity.count
    means = replace(means, upper=np.where(is_lifted, means.upper / 2, means.upper))
    return replace(model, ambiguity=replace(model.ambiguity, means=means))


def _without_last_piece(model, before):
    pairs = zip(model.constraints, before.constraints, strict=True)
    return replace(model, constraints=[new._replace(expr=new.expr[np.arange(old.expr.size)]) for new, old in pairs])


def _with_foresight(real):
    return lambda model, trace: real(rewrites.with_foresight(model) if len(model.recourse.columns) else model, trace)


def _smaller_ball(real):
    return lambda builder, values, weights, ball: real(
        builder, values, weights, ball and ball._replace(radius=ball.radius / 2)
    )


PASSES = {
    "resolve": after(_without_last_scenario),
    "bonferroni": after(_with_whole_risks),
    "lift": after(_with_smaller_moments),
    "unfold": after(_without_last_piece),
    "standardise": after(lambda model, before: model if model is before else model.mapped(_calmer)),
    "linear_rule": _with_foresight,
    "scenario_rule": _with_foresight,
}
LOWERINGS = {  # and the prices of the pass `deflect`
    "passes.deflect._charged": scaling(2),
    "bounds.worst_case._box": understating,
    "bounds.worst_case._balls": understating,
    "bounds.worst_case._joint": understating,
    "bounds.support.Support.positive_part": understating,
    "bounds.covariance.Covariance.positive_part": understating,
    "bounds.covariance.Covariance.tail": scaling(2, 1.5),
    "bounds.deviation.Deviation.positive_part": understating,
    "bounds.mad.MeanAbsoluteDeviation.positive_part": understating,
    "bounds.mgf.MomentGenerating.log_mgf": understating,
    "bounds.sdp.Semidefinite.expected_maximum": understating,
    "bounds.general.InConfidence.over_levels": understating,
    "lowering.moments.MomentRisk.normal_tail": scaling(2, 1.5),
    "lowering.continuous.ContinuousRisk.piecewise_cvar": scaling(2, 1.5),
    "lowering.general_moments.GeneralMomentRisk.expect": understating,
    "lowering.joint_normal.JointNormalRisk.cvar": scaling(2, 1.5),
    "lowering.curved.Curved.worst": lowered_by(0.2),
    "lowering.s_lemma.bound": lowered_by(0.2),
    "lowering.smooth_means.epigraph": lowered_by(0.2),
    "lowering.scenarios.FiniteRisk.cvar": scaling(2, 1.5),
    "lowering.scenarios.FiniteRisk._log_mgf_by_means": scaling(2, 1.5),
    "lowering.scenarios.FiniteRisk.failure": lowered_by(0.5),
    "lowering.divergence_balls.worst_mean": _smaller_ball,
    "lowering.wasserstein.WassersteinRisk.expect": understating,
    "lowering.event_wise.EventWiseRisk.expectation": scaling(1),
    "lowering.listed.ListedRisk._mean": scaling(1),
}
# The features that these need, which too few models have by chance.
NEEDS = {
    "bonferroni": {"chance": "joint", "first": "normal", "second": "none"},
    "scenario_rule": {"first": "discrete", "second": "same", "recourse": "stages", "rule": "scenario"},
    "lowering.s_lemma.bound": {
        "first": "interval",
        "second": "same",
        "tie": "ellipse",
        "function": "norm",
        "measure": "worst",
    },
    "bounds.sdp.Semidefinite.expected_maximum": {"first": "endless std", "function": "pieces", "option": "sdp"},
    "lowering.joint_normal.JointNormalRisk.cvar": {"first": "normal", "tie": "correlated", "measure": "CVaR"},
    "lowering.scenarios.FiniteRisk._log_mgf_by_means": {
        "first": "scenarios",
        "second": "none",
        "ball": "kl",
        "measure": "CARA",
    },
    "lowering.scenarios.FiniteRisk.failure": {"first": "discrete", "second": "same", "objective": "P"},
    "lowering.listed.ListedRisk._mean": {"first": "integer mean", "second": "none"},
}
MUTANTS = PASSES | LOWERINGS


@contextmanager
def planted(name, change):
    if name in PASSES:
        changed = [
            mock.Mock(wraps=change(each), __name__=name) if each.__name__ == name else each for each in compiler.PASSES
        ]
        with mock.patch.object(compiler, "PASSES", changed):
            yield
    else:
        with mock.patch(f"rocc.reformulation.{name}", change(pkgutil.resolve_name(f"rocc.reformulation.{name}"))):
            yield


def plain(seed, name=None):
    """A recipe with no numerical trouble of its own, which one solve settles."""
    calm = {"penalty": 1, "idle": "none", "mode": "plain", "change": "none", "integer": False, "objective": "minimize"}
    given = recipe(seed) | calm | NEEDS.get(name, {})
    return given | {"rule": "auto"} if given["rule"] == "optimal" else given


def solved(given):
    try:
        with mock.patch("rocc.algorithms.retries.sequence.ways", lambda *_: ()):
            return rocc.loads(str(build(given))).solve(time_limit=5)
    except rocc.Error:
        return None


def _compiled(given):
    try:
        program = rocc.loads(str(build(given))).task.compiled.program
    except rocc.Error:
        return None
    return program.A.data.tobytes() + program.b.tobytes() + program.c.tobytes()


def reached(seed):
    """The mistakes that may change a model: the lowerings that it calls, and all the passes."""
    logging.getLogger("rocc").setLevel(logging.ERROR)
    called = set()

    def spying(name):
        return lambda real: lambda *given: called.add(name) or real(*given)

    with ExitStack() as stack:
        for name in LOWERINGS:
            stack.enter_context(planted(name, spying(name)))
        return called | set(PASSES) | set(NEEDS) if _compiled(plain(seed)) else set()


def shares(name, seeds):
    """Of the models that a mistake changes: how many there are, and how many the audit, the generator, and either catch."""
    logging.getLogger("rocc").setLevel(logging.ERROR)
    caught, tried = [], 0
    for given in (plain(seed, name) for seed in seeds):
        with planted(name, MUTANTS[name]):
            program = _compiled(given)
        if program == _compiled(given) or not (right := solved(given)) or right.status != "optimal":
            continue
        with planted(name, MUTANTS[name]):
            wrong = solved(given)
            gain = 0 if not wrong or wrong.objective is None else right.objective - wrong.objective
            if gain * (-1 if given["objective"] == "P" else 1) > 1e-3 * abs(right.objective):
                caught.append((not wrong.solved.answer.audit.ok, bool(judge(given, audit=False).faults)))
        tried += 1
        if len(caught) == _MODELS or tried == _TRIED:
            break
    return len(caught), *(sum(map(test, caught)) for test in (lambda each: each[0], lambda each: each[1], any))


def main():
    with ProcessPoolExecutor() as pool:
        calls = list(pool.map(reached, range(_SEEDS), chunksize=20))
        names = sys.argv[1:] or list(MUTANTS)
        found = pool.map(shares, names, ([seed for seed, each in enumerate(calls) if name in each] for name in names))
        print("| Mistake in | Models changed | Audit | Generator | Either |\n|---|--:|--:|--:|--:|")
        missed = 0
        for name, counts in zip(names, found, strict=True):
            print(f"| `{name}` | {' | '.join(map(str, counts))} |", flush=True)
            missed += not counts[-1]
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
