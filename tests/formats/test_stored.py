"""What a release wrote is still what we write, and the documented Python interface is there."""

import json
import re

import numpy as np
import pytest
from helpers import ROOT

STORED = ROOT / "tests" / "stored" / "format1.rom"


def leaves(value, path=()):
    if not isinstance(value, dict | list):
        return {path: value}
    parts = value.items() if isinstance(value, dict) else enumerate(value)
    return {key: leaf for name, part in parts for key, leaf in leaves(part, (*path, name)).items()}


def test_a_stored_result_is_part_of_a_new_one(cli):
    old, new = leaves(json.loads(STORED.with_suffix(".json").read_text())), leaves(cli("solve", STORED, "--json").json)
    assert old.keys() <= new.keys()
    lasting = [key for key in old if key[0] not in ("seconds", "size", "solver")]
    assert [new[key] for key in lasting] == pytest.approx([old[key] for key in lasting], abs=1e-6)


def test_a_new_npz_has_every_stored_array(cli):
    cli("compile", STORED, "-o", "new.npz")
    with np.load(STORED.with_suffix(".npz")) as old, np.load("new.npz") as new:
        assert {name: (new[name].dtype.kind, new[name].ndim) for name in old} == {
            name: (old[name].dtype.kind, old[name].ndim) for name in old
        }


def test_the_python_example(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text("utf-8"), re.S)[1])
    status, *numbers = capsys.readouterr().out.split()[:4]
    assert (status, list(map(float, numbers))) == ("optimal", pytest.approx([270, 100, 90], abs=1e-2))
