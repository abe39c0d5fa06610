"""Wrong models and data files, with their messages pinned in `corpus/`.

A case is `=== title`, a model, any `--- file` parts, and `--- says`. After a deliberate change of wording, run
`ROCC_PIN=1 pytest tests/test_errors.py` and read the diff.
"""

import os
import re

import pytest
from helpers import ROOT

CASES = [
    pytest.param(path, case, id=f"{path.stem}: {case.splitlines()[0]}")
    for path in sorted((ROOT / "tests" / "corpus").glob("*.txt"))
    for case in re.split(r"^=== ", path.read_text("utf-8"), flags=re.M)[1:]
]


@pytest.mark.parametrize(("path", "case"), CASES)
def test_the_message(cli, path, case):
    given, pinned = case.split("--- says\n")
    model, *parts = re.split(r"^--- (\S+)\n", given.partition("\n")[2], flags=re.M)
    files = {"m.rom": model, **dict(zip(parts[::2], parts[1::2], strict=True))}
    run = cli("check", "m.rom", *["--data", "d.json"] * ("d.json" in files), files=files)
    if os.environ.get("ROCC_PIN"):
        pinned = run.err + "\n"
        path.write_text(path.read_text("utf-8").replace(case, f"{given}--- says\n{pinned}"), "utf-8")
    assert (run.code, run.out, run.err.rstrip()) == (2, "", pinned.rstrip())


def test_an_unknown_setting_gets_a_suggestion(cli):
    run = cli("solve", "m.rom", "--set", "prise=2", files={"m.rom": "param price = 1; minimize f: price;"})
    assert run.code == 2
    assert "did you mean 'price'" in run.err


def test_an_unused_name_is_a_warning(cli):
    run = cli("check", "m.rom", files={"m.rom": "param spare = 1; var x >= 0; minimize f: x;"})
    assert run.code == 0
    assert re.search(r"m.rom:1:7: warning: .*'spare'", run.err)


def test_the_size_limit_can_be_moved(cli):
    files = {"m.rom": "minimize f: sum(i for i in 1..2000);"}
    assert "--max-size" in cli("solve", "m.rom", "--max-size", 1000, files=files).err
    assert cli("solve", "m.rom", "--max-size", 2000, "--json").json["objective"] == 2001000
