"""What the page on the architecture says of the code is true."""

import re

from helpers import ROOT

from rocc.algorithms import registry
from rocc.algorithms.algorithm import Role

PAGE = (ROOT / "docs" / "architecture.md").read_text("utf-8")


def test_the_page_names_real_modules():
    paths = re.findall(r"`((?:\w+/)+\w+\.py)`", PAGE)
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
