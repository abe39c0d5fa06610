"""Installed from a wheel, or from a git URL, the command runs outside the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from helpers import MODELS, ROOT


def run(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_runs_once_installed(tmp_path, source):
    copy, site = tmp_path / "copy", tmp_path / "site"
    for folder in ("rocc", "grammar", "models"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, copy)
    pip, offline = [sys.executable, "-m", "pip"], ["--no-deps", "--no-build-isolation", "--no-index"]
    if source == "wheel":
        run(*pip, "wheel", *offline, "-w", tmp_path, copy)
        package = next(tmp_path.glob("*.whl"))
    else:
        git = ["git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.com"]
        for step in ["init"], ["add", "."], ["commit", "-m", "Copy"]:
            run(*git, *step)
        package = f"git+{copy.as_uri()}"
    run(*pip, "install", *offline, "--target", site, package)
    shutil.rmtree(copy)
    there = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(tmp_path)}}
    assert run(sys.executable, "-c", "import rocc; print(rocc.__file__)", **there).startswith(str(site))
    found = json.loads(run(site / "bin/rocc", "solve", MODELS / "newsvendor.rom", "--json", **there))
    assert found["objective"] == pytest.approx(175.5051)
    run(site / "bin/rocc", "examples", "staffing", **there)
    assert "1 passed" in run(site / "bin/rocc", "test", "staffing.rom", **there)
    if source == "wheel":  # the page's styles and the lexer's entry point come with it
        run(site / "bin/rocc", "solve", MODELS / "knapsack.rom", "-o", "r.html", **there)
        assert ".rocc table" in (tmp_path / "r.html").read_text("utf-8")
        tokens = run(sys.executable, "-m", "pygments", "-f", "raw", MODELS / "newsvendor.rom", **there)
        assert "Token.Keyword\t'recourse'" in tokens
