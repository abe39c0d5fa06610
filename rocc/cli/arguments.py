"""The commands and their flags."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rocc import __version__
from rocc.common import limits

_COMMANDS = {
    "solve": "solve a model and print the result",
    "compile": "compile a model, and write it for another solver",
    "check": "report errors without solving",
    "test": "check the expectations in models",
    "explain": "show what each statement became",
    "simulate": "try the solution out of sample",
    "sweep": "solve once for each combination of settings",
    "validate": "choose among models and settings on held-out history",
    "compare": "set the plan beside the mean's plan and perfect information",
    "import": "write a model, with CSV data, from MPS, LP or SMPS files",
    "examples": "list the example models, or write one into this folder",
    "solvers": "list the solvers, and which are available",
    "lsp": "run the language server on standard input and output",
}


def _at_least(least: float, is_integer: bool = False) -> Callable[[str], float]:
    """Make a reader of numbers that are at least `least`."""

    def read(text: str) -> float:
        """Read one number, or refuse it."""
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not least <= value < math.inf or (is_integer and value % 1):
            raise argparse.ArgumentTypeError(
                f"expected a {'whole ' if is_integer else ''}number of at least {least:g}, not '{text}'"
            )
        return int(value) if is_integer else value

    return read


def _share(text: str) -> float:
    """Read a share, such as `0.01` or `1%`."""
    return _at_least(0)(text.removesuffix("%")) / (100 if text.endswith("%") else 1)


def _window(text: str) -> tuple[float, ...]:
    """Read two counts, such as `20,5`."""
    if text.count(",") != 1:
        raise argparse.ArgumentTypeError(f"expected two whole numbers, such as 20,5, not '{text}'")
    return tuple(map(_at_least(1, True), text.split(",")))


def parser() -> argparse.ArgumentParser:
    """Build the parser of the command line."""
    top = argparse.ArgumentParser(
        prog="rocc",
        description="A compiler for robust, distributionally robust and stochastic optimization.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"rocc {__version__}")
    group = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands = {
        name: group.add_parser(name, help=text, description=text, allow_abbrev=False)
        for name, text in _COMMANDS.items()
    }

    def add(names: str, *flags: str, **details: Any) -> None:
        """Add the flag to these commands."""
        for name in names.split():
            commands[name].add_argument(*flags, **details)

    modelled, solving = (
        "solve compile check test explain simulate sweep validate compare",
        "solve compile test simulate sweep validate compare",
    )
    add("solve compile explain simulate sweep compare", "model", type=Path, metavar="M.rom")
    add("validate", "models", type=Path, nargs="+", metavar="M.rom")
    add("check test", "paths", type=Path, nargs="+", metavar="PATH", help="a model, or a folder of them")
    add(
        "solve compile check test explain simulate compare",
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="set a parameter or an option",
    )
    add(
        "sweep validate",
        "--set",
        action="append",
        default=[],
        metavar="NAME=A,B,...",
        help="the values to try; 1..5 is a range",
    )
    add(modelled, "--data", action="append", default=[], type=Path, metavar="FILE.json", help="sets and parameters")
    add(
        f"{modelled} import",
        "--max-size",
        type=_at_least(1, True),
        default=limits.SIZE,
        metavar="N",
        help="the most members of a set or join; import takes files of 4 times as many bytes",
    )
    add(
        "solve compile explain simulate sweep validate compare import examples solvers",
        "--json",
        action="store_true",
        help="print JSON",
    )
    add("solve", "-o", "--output", type=Path, metavar="FILE", help="save the result as .json, .csv or .html")
    add("solve", "--verify", action="store_true", help="check the solution against the model as written")
    add(
        "solve test simulate sweep validate compare",
        "--no-audit",
        action="store_true",
        help="do not try to refute the answer",
    )
    add("solve simulate", "--bracket", action="store_true", help="also bound the true optimum from the other side")
    add(
        "solve test simulate sweep validate compare",
        "--tighten",
        metavar="GAP",
        help="improve both sides to this gap, such as 0.1%%",
    )
    add(
        "solve simulate",
        "--plan",
        type=Path,
        metavar="FILE",
        help="fix each var, and any policy, to that of a saved result",
    )
    add("solve", "--so-far", type=Path, metavar="FILE", help="the outcomes seen so far: print the decisions now due")
    add("solve explain", "--all", action="store_true", help="print long tables whole")
    add("compile", "-o", "--output", type=Path, metavar="FILE", help="write .cbf, .mps (either with .gz) or .npz")
    add(
        "compile",
        "--dialect",
        choices=("default", "mosek", "plain"),
        default="default",
        help="of MPS: mosek for its cones, plain for every reader",
    )
    add("compile", "--names", type=Path, metavar="FILE.csv", help="write where each row and column came from")
    add("test", "--junit", type=Path, metavar="FILE", help="write a JUnit XML report")
    add("explain", "--after", metavar="PASS", help="print the model as it stands after this pass")
    add("simulate", "--law", action="append", default=[], metavar='"z ~ LAW"', help="draw from this law instead")
    add("simulate", "--outcomes", type=Path, metavar="FILE", help="held-out data: a row for each outcome")
    add("simulate", "-n", type=_at_least(1, True), metavar="N", help="the number of draws (10,000)")
    add("simulate", "--seed", type=_at_least(0, True), help="for the draws (the model's option seed)")
    add(
        "simulate",
        "--recourse",
        choices=("rule", "optimal"),
        help="follow the rule (wherever it has a value), or solve each draw afresh",
    )
    add("sweep", "-o", "--output", type=Path, metavar="FILE", help="save the table as .csv or .json")
    add("validate", "--folds", type=_at_least(2, True), metavar="K", help="hold out each of K parts in turn (5)")
    add("validate", "--shuffle", action="store_true", help="mix the history before it is cut into folds")
    add("validate", "--walk", type=_window, metavar="TRAIN,TEST", help="solve on so many, try the next, and move on")
    add("validate", "-o", "--output", type=Path, metavar="FILE", help="save the report as .csv, .json or .html")
    add("simulate sweep validate", "--plot", type=Path, metavar="FILE", help="draw a picture: .png, .svg or .pdf")
    add(
        "solve simulate test sweep validate",
        "-j",
        "--jobs",
        type=_at_least(0, True),
        metavar="N",
        help="how many solves, or parts of one, run at a time (one for each core)",
    )
    add("solve simulate test sweep validate", "--cluster", metavar="ADDRESS", help="run on this Dask scheduler")
    add(solving, "--solver", default="auto", metavar="NAME", help="auto, or a name from 'rocc solvers'")
    add(solving, "--time-limit", type=_at_least(0), metavar="S", help="seconds for solving")
    add(
        solving,
        "--gap",
        "--mip-gap",
        type=_at_least(0),
        metavar="G",
        help="the relative gap at which an integer or decomposed solve stops",
    )
    add(solving, "--solver-option", action="append", default=[], metavar="NAME=VALUE", help="passed to the solver")
    add(solving, "--verbose", action="store_true", help="show the solver's log")
    add("import", "files", type=Path, nargs="+", metavar="FILE", help="MPS or LP; or the core, time and stoch files")
    add("import", "-o", "--output", type=Path, metavar="M.rom", help="the model to write (named like the first file)")
    add(
        "import",
        "--vary",
        type=_share,
        metavar="SHARE",
        help="let each fractional coefficient of an inequality vary by this share, such as 0.02 or 2%%",
    )
    add("examples", "name", nargs="?", metavar="NAME", help="the example to write, with its data")
    add("import examples", "--force", action="store_true", help="overwrite files that exist")
    add("lsp", "--stdio", action="store_true", help="ignored: some editors pass it")
    return top
