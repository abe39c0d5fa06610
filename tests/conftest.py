import json
import logging
from typing import NamedTuple

import pytest

from rocc.cli import main

pytest.register_assert_rewrite("helpers", "readers")


class Run(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture(autouse=True)
def defects(monkeypatch):
    """A crash inside a method leaves a user the answer so far, but it fails a test."""
    errors, log = [], logging.getLogger("rocc")

    def collect(record):
        if hasattr(record, "defect"):
            errors.append(record.defect)
        return True

    monkeypatch.setattr(log, "filters", [*log.filters, collect])
    yield errors
    if errors:
        raise errors[0]


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Run the command in an empty folder. `files` are written there first."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, files=None):
        for name, content in (files or {}).items():
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        capfd.readouterr()
        code = main([str(argument) for argument in arguments])
        return Run(code, *capfd.readouterr())

    return run
