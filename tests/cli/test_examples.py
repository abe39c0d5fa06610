"""`rocc examples`."""

from pathlib import Path

import pytest
from helpers import MODELS

NAMES = sorted(path.stem for path in MODELS.glob("*.rom"))


def test_every_model_is_listed_with_its_story(cli):
    listed = cli("examples", "--json").json["examples"]
    assert sorted(each["name"] for each in listed) == NAMES and all(len(each["story"]) > 20 for each in listed)


@pytest.mark.parametrize("name", ["distribution", "staffing", "newsvendor"])
def test_an_example_comes_with_its_data(cli, name):
    assert [cli("examples", name).code, cli("examples", name).code, cli("check", f"{name}.rom").code] == [0, 0, 0]


def test_a_file_of_the_users_is_kept(cli):
    run = cli("examples", "staffing", files={"staffing.rom": "mine"})
    assert (run.code, Path("staffing.rom").read_text(), Path("data").exists()) == (2, "mine", False)
    assert cli("examples", "staffing", "--force").code == 0 and Path("staffing.rom").read_text() != "mine"


def test_an_unknown_name_gets_a_suggestion(cli):
    run = cli("examples", "stafing")
    assert (run.code, "staffing" in run.err) == (2, True)
