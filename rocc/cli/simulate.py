"""`rocc simulate`."""

from __future__ import annotations

from argparse import Namespace

from rocc.api.arguments import check_picture
from rocc.api.given_plan import PlanResult, with_plan
from rocc.api.model import LoadedModel
from rocc.api.simulation import Experiment
from rocc.cli import common


def run(options: Namespace) -> int:
    """Solve a model and try its plan out of sample."""
    inputs, keywords = common.inputs(options.model, options), common.keywords(options)
    if options.plot:
        check_picture(options.plot)
    model = LoadedModel(inputs)
    experiment = Experiment(model.elaborated, options.law, options.outcomes)
    result = model.solve(**keywords, plan=options.plan)
    solved = result.tried if isinstance(result, PlanResult) else result.solved
    simulation = experiment.run(solved, options.n, options.seed, options.recourse)
    common.show(with_plan(simulation, result) if options.plan else simulation, options)
    if options.plot and solved.answer.plan is not None:
        simulation.plot(options.plot)
    return result.exit_code
