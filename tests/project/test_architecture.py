"""The pages that show output are true."""

import re

import pytest
from helpers import ROOT

from rocc.algorithms import registry
from rocc.algorithms.algorithm import Role

PAGES = [(ROOT / "docs" / f"{name}.md").read_text("utf-8") for name in ("architecture", "bracket")]
RUNS = [
    pytest.param(re.search(r"^```rom\n(.*?)^```", page, re.M | re.S)[1], command, output, id=command)
    for page in PAGES
    for command, output in re.findall(r"^```console\n\$ rocc (.*?)\n(.*?)^```", page, re.M | re.S)
]


@pytest.mark.parametrize(("model", "command", "output"), RUNS)
def test_the_page_shows_real_output(cli, model, command, output):
    lines = cli(*command.split(), files={command.split()[1]: model}).out.splitlines()
    lines, shown = [line for line in lines if not line.startswith("solver")], output.splitlines()
    assert (lines if shown[-1] != "..." else [*lines[: len(shown) - 1], "..."]) == shown


def test_the_page_names_real_modules():
    paths = re.findall(r"`((?:\w+/)+\w+\.py)`", PAGES[0])
    assert len(paths) > 20 and [path for path in paths if not (ROOT / "rocc" / path).exists()] == [
        path for path in paths if path.startswith("tests/") and (ROOT / path).exists()
    ]


def test_every_tolerance_has_a_reason_and_a_use():
    text = (ROOT / "rocc" / "common" / "tolerances.py").read_text("utf-8")
    source = "".join(path.read_text("utf-8") for path in (ROOT / "rocc").rglob("*.py"))
    names = re.findall(r"^([A-Z_]+) = ", text, re.M)
    assert names == re.findall(r"^# .*\.\n([A-Z_]+) = ", text, re.M)
    assert [name for name in names if not re.search(rf"tolerances\.{name}\b", source)] == []


def test_every_listed_algorithm_loads_in_its_role():
    for role in Role:
        assert {each.role for each in registry.algorithms(role)} == {role}
