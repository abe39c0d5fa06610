"""From one MPS or LP file, or the three of SMPS, to the draft of a model."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from rocc.errors import ModelError, Notice, Source
from rocc.frontend.importing.distributions import distribution
from rocc.frontend.importing.draft import Draft
from rocc.frontend.importing.entries import Places
from rocc.frontend.importing.linear import Core, LinearProgram, Say
from rocc.frontend.importing.lp import is_lp, read_lp
from rocc.frontend.importing.mps import read_mps
from rocc.frontend.importing.packed import read_source, unpacked_name
from rocc.frontend.importing.periods import read_periods
from rocc.frontend.importing.robust import uncertain, write_linear
from rocc.frontend.importing.stoch import read_stoch
from rocc.frontend.importing.stochastic import write_stochastic


class Converted(NamedTuple):
    """The draft of an imported model, and the counts to report."""

    draft: Draft
    counts: dict[str, float]  # of rows, columns and the like, in the files as given


def convert(paths: Sequence[Path], stem: str, vary: float | None, say: Say) -> Converted:
    """The names of the data files start with `stem`."""
    if len(paths) not in (1, 3):
        hint = "give one MPS or LP file, or the core, time and stoch files of SMPS"
        raise ModelError(f"expected one file or three, not {len(paths)}", hint=hint)
    if len(paths) == 3 and vary is not None:
        raise ModelError("--vary is for an MPS or LP file", hint="a stoch file already says what is random")
    sources = [read_source(path, lambda message, hint: say(Notice(message, hint=hint))) for path in paths]
    draft, names = Draft(stem), [path.name for path in paths]
    core = (read_lp if _is_lp(paths[0], sources[0]) else read_mps)(sources[0], say)
    if len(paths) == 3:
        return Converted(draft, _stochastic(draft, names, core, sources[1:], say))
    program = core.program
    counts = _counts(program)
    if vary is not None:
        varying = uncertain(program)
        counts |= {"uncertain rows": len({row for row, _ in varying}), "uncertain coefficients": len(varying)}
        if not varying:
            say(Notice("nothing varies: every coefficient of an inequality is a whole number"))
    write_linear(draft, names, program, vary)
    return Converted(draft, counts)


def _is_lp(path: Path, source: Source) -> bool:
    """Whether a file is an LP file: by its ending, or if that says nothing, by its first word."""
    ending = unpacked_name(path).suffix.lower()
    return ending == ".lp" or (ending != ".mps" and is_lp(source))


def _stochastic(draft: Draft, names: list[str], core: Core, sources: list[Source], say: Say) -> dict[str, float]:
    """Write the model of SMPS files into the draft."""
    time_file, stoch_file = sources
    places = Places(core, read_periods(time_file, core))
    randomness = distribution(read_stoch(stoch_file, places), places, say)
    counts = _counts(core.program) | {"stages": len(places.periods.numbers), "scenarios": randomness.count()}
    for entry, value in randomness.certain.items():
        places.put(entry, value)
    if randomness.revealed:
        write_stochastic(draft, names, places, randomness, say)
    else:
        say(Notice(f"nothing is random: all outcomes in {stoch_file.name} are the same"))
        write_linear(draft, names, core.program, None)
    return counts


def _counts(program: LinearProgram) -> dict[str, float]:
    """Count a program's rows, columns, integer columns and nonzeros."""
    integers = sum(column.is_integer for column in program.columns.values())
    sizes = len(program.rows), len(program.columns), integers, len(program.matrix)
    return dict(zip(("rows", "columns", "integer columns", "nonzeros"), sizes, strict=True))
