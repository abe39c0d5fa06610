"""The pages that show output are true."""

import re

import pytest
from helpers import ROOT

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
