"""`load`, `loads` and the model that they return."""

from __future__ import annotations

import logging
import os
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from rocc.algorithms import dispatch, registry
from rocc.algorithms.answer import Answer
from rocc.algorithms.task import Task
from rocc.api.arguments import as_path, check_solving
from rocc.api.inputs import Inputs, elaborated
from rocc.api.keywords import SolverKeywords, given
from rocc.api.reports import Report, plain
from rocc.api.result import Result
from rocc.backend.conic.program import KINDS, Program
from rocc.backend.solvers.base import Setting, Settings
from rocc.common.layout import columns
from rocc.errors import ModelError, Notice, Source, printable
from rocc.frontend.data.text import normalise
from rocc.frontend.syntax.tree import Statement
from rocc.reporting.results.solved import Solved

if TYPE_CHECKING:
    from rocc.api.comparison import Comparison
    from rocc.api.given_plan import PlanSource

log = logging.getLogger("rocc")


class LoadedModel:
    """A checked model with its data. Get one from `load` or `loads`.

    Attributes:
        warnings: The warnings so far, which also go to the logger `rocc`.
    """

    def __init__(self, inputs: Inputs, statements: list[Statement] | None = None, quiet: bool = False) -> None:
        started, self._quiet = time.perf_counter(), quiet
        self.elaborated = elaborated(inputs, statements)
        self.task = Task(self.elaborated.ir, self.elaborated.trace, self._warn)
        self.task.seconds = time.perf_counter() - started
        self.warnings: list[str] = []
        self._warn(self.elaborated.trace.warnings)

    def _warn(self, notices: Iterable[Notice]) -> None:
        """Log and keep each warning once."""
        for text in map(str, notices):
            if text not in self.warnings:
                self.warnings.append(text)
                log.log(logging.DEBUG if self._quiet else logging.WARNING, "%s", text)

    def compile(self) -> Program:
        """Compile the model to a conic program, without solving it.

        Returns:
            The program that minimises `c'x + constant` with `b - Ax` in `cones`. It has `A`, `b`, `c`, `cones`,
            `constant`, `sense`, `integer` (a mask) and `size`, as a `.npz` file does.

        Example:
            ```python
            print(rocc.load("models/newsvendor.rom").compile().A.shape)
            ```
        """
        with self.elaborated.inputs.limited():
            return dispatch.exported(self.task, Settings())

    def solve(
        self,
        solver: str = "auto",
        *,
        time_limit: float | None = None,
        gap: float | None = None,
        verbose: bool = False,
        options: Mapping[str, Setting] | None = None,
        bracket: bool = False,
        jobs: int | None = None,
        cluster: str | None = None,
        plan: PlanSource | None = None,
        audit: bool = True,
    ) -> Result:
        """Solve the model, as `rocc solve` does.

        Args:
            solver: A name from `rocc solvers`, or `"auto"`.
            time_limit: Seconds for solving.
            gap: The relative gap at which an integer or decomposed solve stops.
            verbose: Whether to show the solver's log.
            options: The solver's own options, under its own names.
            bracket: Whether to bound the true optimum from the other side too.
            jobs: The threads for blocks of scenarios; by default one for each core.
            cluster: The address of a Dask scheduler that takes those blocks.
            plan: A result, its dict or the path of a saved one. Each `var` is fixed to its value there.
            audit: Whether to try to refute the answer before returning it.

        Returns:
            A result. An infeasible model raises nothing: see its `status`.

        Example:
            ```python
            result = rocc.load("models/lot_sizing.rom").solve(bracket=True)
            print(result.objective, result.bracket.gap)
            ```
        """
        task, started, before = self.task, time.perf_counter(), self.task.seconds
        keywords = SolverKeywords(solver=solver, time_limit=time_limit, gap=gap, verbose=verbose, bracket=bracket)
        keywords |= SolverKeywords(options={} if options is None else options, jobs=jobs, cluster=cluster, audit=audit)
        check_solving(keywords)
        settings = replace(Settings(**keywords), verbose=bool(verbose))

        def solved(answer: Answer) -> Solved:
            """Pair an answer with its model, timings and warnings."""
            seconds = {"compile": task.seconds, "solve": time.perf_counter() - started - (task.seconds - before)}
            return Solved(task.model, answer, seconds, self.warnings)

        with self.elaborated.inputs.limited():
            if plan is None:
                return Result(solved(dispatch.solve(task, settings)), self.elaborated)
            from rocc.api.given_plan import PlanResult, appraised

            appraisal = appraised(task, plan, settings)
            return PlanResult(appraisal, solved(appraisal.answer), self.elaborated)

    def compare(self, **keywords: Unpack[SolverKeywords]) -> Comparison:
        """Set the model's plan beside the plan for the mean and beside perfect information, as `rocc compare` does.

        Args:
            **keywords: Those of `solve`. A time limit holds for each of the solves.

        Returns:
            A report with `objective`, `mean_value`, `mean_value_plan`, `perfect_information`, `vss`, `evpi`, `ranges`
            and `frame()`.

        Example:
            ```python
            print(rocc.load("models/farmer.rom").compare().vss)
            ```
        """
        from rocc.api.comparison import compare

        check_solving(keywords)
        with self.elaborated.inputs.limited():
            return compare(self.elaborated, self.task, Settings(**keywords))

    def explain(self, after: str | None = None, whole: bool = False) -> Report:
        """Report what each statement became, as `rocc explain` does.

        Args:
            after: The name of a pass, to see the model as it stands after that pass instead.
            whole: Whether to print long tables whole.

        Returns:
            A report to print.

        Example:
            ```python
            print(rocc.load("models/newsvendor.rom").explain())
            ```
        """
        from rocc.reporting.analysis import explain, explain_stages

        task = self.task

        def compiled() -> dict[str, Any]:
            """Explain the model as one program."""
            method = registry.in_one_piece(task)
            found = explain.explain(task.model, task.compiled.model, method.program(task), method.steps(task))
            return found | {"tighten": dispatch.would_try(task)}

        with self.elaborated.inputs.limited():
            if after is not None:
                lines = plain(explain.after_pass(task.model, task.trace.copy(), after, whole))
                return Report({"format": 1, "after": after, "lines": lines}, lines)
            found = dispatch.by_stages(task, compiled)
            stages = explain_stages.record(task.model) if dispatch.has_stages(task.model) else None
        if not isinstance(found, dict):
            assert stages is not None
            found = explain_stages.without_program(stages)
        lines = [*explain.lines(found), *(explain_stages.lines(stages, whole) if stages else ())]
        return Report(found | ({"stages": stages} if stages else {}), lines)

    def write(
        self,
        path: str | os.PathLike[str] | None,
        dialect: str = "default",
        names: str | os.PathLike[str] | None = None,
        **keywords: Unpack[SolverKeywords],
    ) -> Report:
        """Write the compiled program to a file for another solver, as `rocc compile -o` does.

        Args:
            path: A name that ends in `.cbf`, `.mps` or `.npz`; or None, to write nothing.
            dialect: Of MPS: `"default"`, `"mosek"` or `"plain"`.
            names: A `.csv` file in which to say where each row and column came from.
            **keywords: Those of `solve`. Only S-MOS needs them, as it must be solved to be written.

        Returns:
            A report of the program's size and cones.

        Example:
            ```python
            rocc.load("models/knapsack.rom").write("knapsack.mps")
            ```
        """
        from rocc.backend.formats import export

        task, started, before = self.task, time.perf_counter(), self.task.seconds
        check_export(path, dialect, names)
        check_solving(keywords)
        with self.elaborated.inputs.limited():
            program = dispatch.exported(task, Settings(**keywords))
            seconds = {"compile": before + time.perf_counter() - started}
            if path is not None:
                notes = export.write(program, Path(path), dialect, None if names is None else Path(names))
                for note in notes:
                    log.warning("note: %s", printable(note))
                seconds["write"] = before + time.perf_counter() - started - seconds["compile"]
        return _summary(program, registry.in_one_piece(task).steps(task).guarantee(), seconds, path)


def check_export(path: str | os.PathLike[str] | None, dialect: str, names: object) -> None:
    """Refuse what `write` could not do."""
    from rocc.backend.formats import export

    kind = None if path is None else export.kind(Path(path))
    if dialect not in ("default", "mosek", "plain"):
        raise ModelError(f"unknown dialect '{dialect}'", hint="choose among default, mosek, plain")
    if (names and not kind) or (dialect != "default" and kind != "mps"):
        raise ModelError("--names needs -o FILE" if names and not kind else "--dialect needs -o FILE.mps")


def _summary(program: Program, guarantee: str, seconds: dict[str, float], path: object) -> Report:
    """Report the size and the cones of a compiled program."""
    cones = {kind: int(count) for kind, count in zip(KINDS, program.cones.counts, strict=True)}
    record = {"format": 1, "size": program.size, "cones": cones, "integer": int(program.integer.sum())}
    rows = [["size", ", ".join(f"{count:,} {name}" for name, count in program.size.items())]]
    rows.append(["cones", ", ".join(f"{count:,} {kind}" for kind, count in cones.items() if count) or "none"])
    if program.integer.any():
        rows.append(["integer", f"{program.integer.sum():,} columns"])
    rows.append(["guarantee", guarantee])
    rows.append(["time", ", ".join(f"{value:.3f} s to {name}" for name, value in seconds.items())])
    if path is not None:
        rows.append(["wrote", str(path)])
    return Report(record | {"guarantee": guarantee, "seconds": seconds}, columns(rows))


def load(path: str | os.PathLike[str], /, **params: Any) -> LoadedModel:
    """Read and check a model file.

    Args:
        path: The `.rom` file. Its data files are looked for beside it.
        **params: Sets, parameters and options, as numbers, arrays, dicts or pandas objects. They take the place of
            those in the file.

    Returns:
        A model to `solve`.

    Raises:
        ModelError: If the model or its data is at fault.

    Example:
        ```python
        model = rocc.load("models/newsvendor.rom", price=6)
        print(model.solve().objective)
        ```
    """
    return LoadedModel(given(Inputs.of_file(as_path(path)), params))


def loads(text: str, /, **params: Any) -> LoadedModel:
    """Read and check a model from its text.

    Args:
        text: The model. Its data files are looked for in the working directory.
        **params: As for `load`.

    Returns:
        A model to `solve`.

    Example:
        ```python
        model = rocc.loads("random d in [80, 120]; var x; subject to c: x >= d; minimize cost: x;")
        print(model.solve()["x"])
        ```
    """
    if not isinstance(text, str):
        raise ModelError(f"loads takes a model's text, not {type(text).__name__}", hint="for a path use rocc.load")
    return LoadedModel(given(Inputs(Source("<model>", normalise(text)), Path()), params))
