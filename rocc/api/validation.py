"""Choose among models and settings by how their plans do on held-out parts of their history."""

from __future__ import annotations

import itertools
import logging
import math
import os
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rocc.api import parallel, sweep_axes, validation_runs
from rocc.api.arguments import as_path, check_picture
from rocc.api.extras import data_frame, has
from rocc.api.inputs import Inputs, check_output
from rocc.api.keywords import SolverKeywords, declared, given, split
from rocc.api.model import LoadedModel
from rocc.api.reports import Report, as_json, title
from rocc.api.splits import Scheme
from rocc.api.sweep_axes import POINTS, Axes
from rocc.api.validation_runs import Study
from rocc.backend.formats.files import write_text
from rocc.backend.formats.spreadsheet import as_csv
from rocc.common import tolerances
from rocc.common.arrays import Floats
from rocc.errors import ModelError, Notice
from rocc.frontend.elaborate import options
from rocc.frontend.syntax.tree import Node
from rocc.reporting.analysis import validation_text
from rocc.reporting.analysis.pooling import pooled
from rocc.reporting.analysis.ranking import Candidate, Run, choice
from rocc.reporting.results import page
from rocc.reporting.results.panels import Chapter, Panel, Verbatim

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

log = logging.getLogger("rocc")

ENDINGS = (".csv", ".json", ".html")  # of a saved validation
_FIGURES = ("held_out", "low", "high", "promised", "kept", "failed")
_DIED = "error: the process that ran it died"


class Validation(Report):
    """How each model and setting did on held-out outcomes, and which did best.

    Attributes:
        rows: A dict for each candidate, as in the JSON of `rocc validate`.
        best: The position of the best row, or None if no candidate kept its constraints.
    """

    def __init__(self, record: dict[str, Any], read: Sequence[Inputs], messages: Iterable[str]) -> None:
        super().__init__(record, validation_text.lines(record))
        self.rows: list[dict[str, Any]] = record["rows"]
        self.best: int | None = record["best"]
        self._read, self.messages = read, list(dict.fromkeys(messages))
        statuses = {status for row in self.rows for status in row["statuses"]}
        worst = 2 if "error" in statuses else 1 if statuses & {"infeasible", "unbounded"} else 3
        self.exit_code = worst if all(row["failed"] for row in self.rows) else 0

    def _table(self) -> list[list[Any]]:
        """Lay out the candidates, with headings."""
        settings = list(dict.fromkeys(name for row in self.rows for name in row["settings"]))
        watched = list(dict.fromkeys(name for row in self.rows for name in row["violation"]))
        table = [["model", *settings, *_FIGURES, *(f"violation {name}" for name in watched), "best"]]
        for at, row in enumerate(self.rows):
            figures = [*map(row.get, _FIGURES), *map(row["violation"].get, watched)]
            table.append([row["model"], *map(row["settings"].get, settings), *figures, at == self.best])
        return table

    def frame(self, of: str = "candidates") -> pandas.DataFrame:
        """Return a pandas frame.

        Args:
            of: `"candidates"` for a row for each model and setting, or `"runs"` for a row for each solve.
        """
        if of not in ("candidates", "runs"):
            raise ModelError(f"a validation has a frame of 'candidates' and of 'runs', not of {of!r}")
        headings, *rows = self._table()
        if of == "runs":
            keys = ["status", "promised", "held_out"]
            runs = ((at, place, run) for at, row in enumerate(self.rows) for place, run in enumerate(row["runs"]))
            headings, rows = ["candidate", "run", *keys], [[at, place, *map(run.get, keys)] for at, place, run in runs]
        return data_frame([[np.nan if cell is None else cell for cell in row] for row in rows], headings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to a file whose name ends in `.csv`, `.json` or `.html`."""
        check_output(path := as_path(path), self._read, ENDINGS)
        if path.suffix.lower() == ".html":
            write_text(path, [page.document(self._title(), self._repr_html_())])
        else:
            write_text(path, [as_csv(self._table()) if path.suffix.lower() == ".csv" else as_json(self._record) + "\n"])

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw promise beside outcome. A path that ends in `.png`, `.svg` or `.pdf` also saves the picture."""
        check_picture(path)
        from rocc.reporting.analysis import plots

        picture = plots.validation(self._record, validation_text.names(self._record), self._title())
        if path is not None:
            picture.write(Path(path))
        return picture

    def _title(self) -> str:
        """Name the models."""
        return ", ".join(dict.fromkeys(map(title, self._read)))

    def _repr_html_(self) -> str:
        record, figures = self._record, []
        if has("matplotlib"):
            from rocc.reporting.analysis import plots

            picture = plots.validation(record, validation_text.names(record), self._title())
            figures = [page.figure(picture.inline(), "What each candidate promised, and what it got.")]
        table = Panel(validation_text.table(record), heads=1, has_remarks=True)
        said = [Verbatim(text.split("\n")) for text in self.messages]
        return page.view(
            [
                page.headline(self._title(), [["validation", validation_text.heading(record)]]),
                page.chapter(Chapter("Candidates", [table, Verbatim(validation_text.verdict(record))]), figures),
                page.chapter(Chapter("Warnings", [*said])),
            ]
        )


def validate(*models: Any, **settings: Any) -> Validation:
    """Cross-validate models and settings on their history, as `rocc validate` does.

    Args:
        *models: Paths of model files, or loaded models. They must share one history.
        **settings: `folds` (5), `shuffle`, or `walk=(train, test)`; the values to try and the fixed data, as in
            `sweep`; and the keywords of `solve`, where `jobs` is how many solves run at a time.

    Returns:
        A report with `rows`, `best`, `frame()`, `plot()` and `save()`.

    Example:
        ```python
        found = rocc.validate("models/portfolio_wasserstein.rom", radius=[0, 0.01, 0.1], folds=5)
        print(found.rows[found.best]["settings"])
        ```
    """
    listed = [model for each in models for model in (each if isinstance(each, list | tuple) else [each])]
    read = [
        each.elaborated.inputs if isinstance(each, LoadedModel) else Inputs.of_file(as_path(each)) for each in listed
    ]
    if not read:
        raise ModelError("validate needs a model", hint="pass the path of its file")
    taken = {name for inputs in read for name in declared(inputs)}
    scheme = Scheme.checked(*(None if name in taken else settings.pop(name, None) for name in Scheme._fields))
    params, keywords, most, cluster = split(read, settings)
    grids = []
    for inputs in read:
        own = {name: value for name, value in params.items() if _takes(inputs, read, name)}
        axes = sweep_axes.of_call(inputs, own, may_be_empty=True)
        grids.append((given(inputs, {name: value for name, value in own.items() if name not in axes}), axes))
    found = _run(grids, scheme, keywords, most, cluster, None)
    for message in found.messages:
        log.warning("%s", message)
    return found


def of_command(
    read: Sequence[Inputs],
    assignments: Sequence[str],
    scheme: Scheme,
    solving: tuple[SolverKeywords, int | None, str | None],
    flags: Sequence[str],
) -> Validation:
    """Run the validation that a command line asks for. `flags` are those that the winner's command repeats."""
    grids = []
    for inputs in read:
        own = [text for text in assignments if _takes(inputs, read, options.setting(text)[0])]
        grids.append((inputs, sweep_axes.of_command(inputs, own, may_be_empty=True)))
    return _run(grids, scheme, *solving, flags)


def _takes(inputs: Inputs, read: Sequence[Inputs], name: str) -> bool:
    """Return whether a setting is for this model. One that no model declares is for all, to take or to refuse."""
    return name in declared(inputs) or name in options.NAMES or not any(name in declared(each) for each in read)


def _run(
    grids: Sequence[tuple[Inputs, Axes]],
    scheme: Scheme,
    keywords: SolverKeywords,
    most: int | None,
    cluster: str | None,
    flags: Sequence[str] | None,
) -> Validation:
    """Solve each candidate on each split, and rank them."""
    studies = _studies(grids)
    first = studies[0]
    count, name = len(first.history.keys), first.estimates.name
    splits = scheme.splits(count, first.model.options.seed, name, first.history.span)
    if len(studies) * len(splits) > POINTS:
        raise ModelError(f"this validation has {len(studies) * len(splits):,} runs; the limit is {POINTS:,}")
    jobs = [(*study.job(each), keywords) for study in studies for each in splits]
    runs = [
        found or Run("failed", job[1].weights, error=_DIED)
        for job, found in zip(jobs, parallel.run(validation_runs.run, jobs, most, cluster), strict=True)
    ]
    candidates = [
        Candidate(runs[at * len(splits) : (at + 1) * len(splits)], *_sense(study)) for at, study in enumerate(studies)
    ]
    rows = [
        {"model": study.whole.source.name, "settings": study.settings} | candidate.record()
        for study, candidate in zip(studies, candidates, strict=True)
    ]
    goal = first.model.objective
    record = {"format": 1, "history": {"set": name, "members": count}, **scheme.record()}
    record |= {
        "objective": goal and goal.statement.name,
        "sense": goal and ("minimize" if goal.sense > 0 else "maximize"),
    }
    record |= {"rows": rows, **(chosen := choice(candidates)), "notes": _notes(studies, candidates)}
    record["command"] = None if chosen["best"] is None else _command(studies[chosen["best"]], flags)
    said = [text for study in studies for text in study.warnings]
    if scheme.walk and first.runs_backwards:
        message = f"the members of '{name}' descend, so each run is tried on what came before it"
        said.append(str(Notice(message, first.history.span, "sort the data from the oldest to the newest")))
    said += [text for run in runs for text in (*run.warnings, run.error) if text]
    return Validation(record, [inputs for inputs, _ in grids], said)


def _sense(study: Study) -> tuple[int, bool]:
    """Return the sense of a model's objective, and whether that is a chance."""
    goal = study.model.objective
    return (goal.sense, goal.kind != "cost") if goal else (0, False)


def _studies(grids: Sequence[tuple[Inputs, Axes]]) -> list[Study]:
    """Read each model with each of its settings, and each data file once."""
    studies, files = list[Study](), dict[Path, bytes]()
    for inputs, axes in grids:
        if (count := math.prod(map(len, axes.values()))) > POINTS:
            raise ModelError(f"this validation has {count:,} settings; the limit is {POINTS:,}")
        inputs, before = inputs.packed(files), len(studies)
        for values in itertools.product(*axes.values()):
            chosen = dict(zip(axes, values, strict=True))
            own = inputs.overridden({name: value for name, (_, value) in chosen.items()})
            studies.append(Study(own, {name: shown for name, (shown, _) in chosen.items()}))
            _check_shared(studies[0], studies[-1], has_same_values=len(studies) == before + 1)
    return studies


def _check_shared(first: Study, other: Study, has_same_values: bool) -> None:
    """Refuse candidates whose held-out values could not be compared."""
    names = [f"{each.whole.source.name}" for each in (first, other)]
    both = " and ".join(names) if names[0] != names[1] else f"the settings of {names[0]}"
    hint = "validate them one at a time"
    if first.members != other.members:
        raise ModelError(f"{both} do not share one history: its members differ", other.history.span, hint)
    if _sense(first) != _sense(other):
        raise ModelError(f"{both} cannot be ranked together: their objectives are of different kinds", None, hint)
    if has_same_values and first is not other and not (first.estimates.in_history or other.estimates.in_history):
        mine, theirs = (_by_name(each) for each in (first, other))
        for name in (name for name in mine if name in theirs):
            if not np.allclose(mine[name], theirs[name], rtol=tolerances.TYPED_DIGITS, atol=0):
                raise ModelError(f"{both} do not share one history: they differ in {name}", other.history.span, hint)


def _by_name(study: Study) -> dict[str, Floats]:
    """Return the values that each factor has in a history."""
    names = map(study.model.origins.describe, study.model.ambiguity.tags[1:].tolist())
    pairs = zip(names, study.history.values.T[1:], strict=True)
    return {name: values for name, values in pairs if not np.isnan(values).any()}


def _notes(studies: Sequence[Study], candidates: Sequence[Candidate]) -> list[str]:
    """Say where the held-out value is not simply the objective."""
    notes = []
    for study, candidate in zip(studies, candidates, strict=True):
        costs = [each.cost for each in candidate.scores if each.cost]
        if study.has_draws:
            notes.append("A factor that has a law and no history is drawn once for each member.")
        if candidate.is_chance:
            notes.append("The held-out value is the share of outcomes that meet every target.")
        elif costs and not costs[0].is_own:
            stand_in = "how far the target is missed" if study.model.ambiguity.facts.fragility else "the plain mean"
            notes.append(f"The objective's own measure has no value on a sample, so the held-out value is {stand_in}.")
        if costs and candidate.pool is None and not candidate.failed:
            notes.append(
                "The weights or levels of the objective's measures differ between runs, so it has no one value."
            )
    pools = [each.pool for each in candidates if each.pool]
    if any(pooled([pools[0], each]) is None or each.is_worst[0] != pools[0].is_worst[0] for each in pools):
        notes.append("The candidates measure their objectives in different ways, and each is scored in its own.")
    return list(dict.fromkeys(notes))


def _command(study: Study, flags: Sequence[str] | None) -> str:
    """Write the command that solves a candidate on all its data. Without `flags`, the data came from Python."""
    words, others = ["rocc", "solve", study.whole.source.name], []
    for name, value in study.whole.given.items():
        text = value.span.text if isinstance(value, Node) else value.value
        if name in study.settings and isinstance(value, Node) and value.kind == "number":
            text = study.settings[name]  # a range has one text for all its values
        if name in study.settings if flags is not None else isinstance(text, int | float | str | np.number):
            words += ["--set", f"{name}={text}"]
        elif flags is None:
            others.append(name)
    return shlex.join([*words, *(flags or ())]) + (f"  # with the same {', '.join(others)}" if others else "")
