"""The page on the architecture is true, and one name stands for one thing."""

import collections
import re

import pytest
from helpers import ROOT

PAGE = (ROOT / "docs" / "architecture.md").read_text("utf-8")
MODEL = re.search(r"^```rom\n(.*?)^```", PAGE, re.M | re.S)[1]


@pytest.mark.parametrize(("command", "output"), re.findall(r"^```console\n\$ rocc (.*?)\n(.*?)^```", PAGE, re.M | re.S))
def test_the_page_shows_real_output(cli, command, output):
    lines = cli(*command.split(), files={"shop.rom": MODEL}).out.splitlines()
    lines, shown = [line for line in lines if not line.startswith("solver")], output.splitlines()
    assert (lines if shown[-1] != "..." else [*lines[: len(shown) - 1], "..."]) == shown


def test_no_two_classes_share_a_name():
    sources = (path.read_text("utf-8") for path in (ROOT / "rocc").rglob("*.py"))
    names = collections.Counter(name for text in sources for name in re.findall(r"^class ([A-Z]\w*)", text, re.M))
    assert [name for name, count in names.items() if count > 1] == []
