"""Every model, command, output and line of Python in the manual, run in the order in which a reader meets them."""

import math
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
from helpers import MODELS, ROOT

import rocc
from rocc.cli.arguments import parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EVERY = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
PIECE = re.compile(r"^```(\w+)\n(.*?)^```$|`([^`\n]+)`", re.M | re.S)
NUMBER = r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
COMMANDS = next(action.choices for action in parser()._actions if action.dest == "command")


def is_alike(shown, printed):
    """Whether two lines have the same words, and numbers that agree to a solver's accuracy."""
    mine, theirs = (re.split(NUMBER, " ".join(line.split())) for line in (shown, printed))
    return mine[::2] == theirs[::2] and all(
        math.isclose(float(a), float(b), rel_tol=1e-3, abs_tol=1e-4)
        for a, b in zip(mine[1::2], theirs[1::2], strict=True)
    )


def matches(shown, printed):
    """Whether the lines that are shown are those printed. A line of dots stands for any lines."""
    if not shown:
        return not printed
    if shown[0].strip() == "...":
        return any(matches(shown[1:], printed[at:]) for at in range(len(printed) + 1))
    return bool(printed) and is_alike(shown[0], printed[0]) and matches(shown[1:], printed[1:])


def check_session(cli, text):
    for command, shown in re.findall(r"^\$ rocc (.*)\n((?:(?!\$ ).*\n)*)", text, re.M):
        run = cli(*shlex.split(command))
        printed = [line for line in (run.out or run.err).splitlines() if not line.startswith("solver  ")]
        shown = shown.rstrip().splitlines()
        if command.startswith("sweep"):  # its last column is a time
            shown, printed = ([line.rpartition(" ")[0] for line in lines] for lines in (shown, printed))
        assert matches(shown, printed), f"rocc {command}\n{run.out}{run.err}"
    assert all(line.startswith("$ rocc ") for line in text.splitlines() if line.startswith("$ "))


def check_mention(cli, text):
    """Run a command that stands in a sentence if its model is at hand, and else check its words."""
    if not re.match(r"rocc \w|make \w|python \w|--\w", text):
        return
    program, *words = shlex.split(text, comments=True)
    if program == "make":
        assert f"\n{words[0]}:" in (ROOT / "Makefile").read_text()
    elif program == "python":
        assert (ROOT / words[0]).exists()
    elif program != "rocc":
        scripts = "".join(
            path.read_text() for folder in ("benchmarks", "tests/generator") for path in (ROOT / folder).glob("*.py")
        )
        assert any(program in each._option_string_actions for each in COMMANDS.values()) or program in scripts, text
    elif words[0] != "COMMAND":
        assert {word for word in words if re.match(r"--?[a-z]", word)} <= set(COMMANDS[words[0]]._option_string_actions)
        if len(words) > 1 and Path(words[1]).exists():
            assert cli(*words).code == 0, text


@EVERY
def test_the_page_runs_as_it_is_written(cli, page, monkeypatch):
    monkeypatch.setattr("rocc.algorithms.tightening.bracketed._SECONDS", math.inf)  # a slow machine gets as far
    shutil.copytree(MODELS, "models")
    shutil.copytree(MODELS / "data", "data")
    shutil.copy(ROOT / "tests" / "importing" / "files" / "feed.mps", ".")
    names, session = {"rom": "model.rom", "csv": "table.csv", "json": "data.json"}, {"rocc": rocc}
    for kind, block, mention in PIECE.findall(page.read_text("utf-8")):
        if named := re.fullmatch(r"\w+\.(rom|csv|json)", mention):  # the next block of that kind is this file
            names[named[1]] = mention
        if kind in names:
            Path(names[kind]).write_text(block, "utf-8")
        if kind == "rom":
            run = cli("test", names["rom"], "-j", 1)
            assert (run.code, "warning" in run.err) == (0, False), block + run.out + run.err
        elif kind == "console":
            check_session(cli, block)
        elif kind == "python" and page.stem != "architecture":  # its plug-ins have tests of their own
            exec(block, session)
        for line in block.splitlines() if kind == "sh" else [mention]:
            check_mention(cli, line)


def test_the_python_reference_is_that_of_the_docstrings():
    written = runpy.run_path(str(ROOT / "docs" / "_site" / "reference.py"))["text"]()
    assert written == (ROOT / "docs" / "api.md").read_text("utf-8"), "run docs/_site/reference.py"
    assert [name for name in rocc.__all__ if f"### rocc.{name}\n" not in written] == []


def test_the_links_of_the_readme_lead_somewhere():
    links = re.findall(r"\]\(([^)#]+)", (ROOT / "README.md").read_text("utf-8"))
    assert links and [link for link in links if not (ROOT / link).exists()] == []


def test_a_wrong_output_is_noticed():
    assert matches(["a = 1.0001", "...", "c"], ["a =  1", "b", "c"]) and not matches(["a = 1.1", "..."], ["a = 1"])


@pytest.mark.parametrize(
    ("factor", "kind", "goal", "rule"),
    [
        ("binary", "", "y", "scenario"),
        ("~ discrete([0, 1])", ", integer", "E(y)", "scenario"),
        ("~ uniform(0, 1); option samples = 5", "", "E(y)", "scenario"),
        ("in [0, 1]", "", "y", "linear"),
        ("~ discrete([0, 1])", "", "-CARA(-y, 1)", "multideflected"),
        ("~ discrete([0, 1])", "", "E(y)", "deflected"),
    ],
)
def test_the_table_of_the_automatic_rule(factor, kind, goal, rule):
    text = f"random z {factor}; recourse y >= 0{kind}; subject to c: y >= z; minimize o: {goal};"
    assert rocc.loads(text).solve().to_dict()["rule"] == rule
