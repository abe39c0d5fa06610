"""The benchmark of imports runs."""

import runpy
import sys
from pathlib import Path

from helpers import ROOT

FILES = Path(__file__).parent / "files"


def test_the_benchmark_finds_the_core_and_time_files(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["imports.py", str(FILES), "--only", "tree.sto"])
    runpy.run_path(str(ROOT / "benchmarks" / "imports.py"), run_name="__main__")
    # Buy 6 now. After a low summer, 1 more and 5 later with chance 0.4; after a high one, 8 more.
    assert f"| tree.sto | 3 | 3 | {6 + 0.5 * (2 + 0.4 * 5 * 4) + 0.5 * 16:g} |" in capsys.readouterr().out
