"""What other tools and people write in MPS and LP files, with optima worked out by hand."""

import bz2
import gzip
import lzma
from pathlib import Path

import pytest

import rocc

FILES = Path(__file__).parent / "files"
GUROBI = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"
GLPK = "* Problem:\n* Class:      LP\n* Rows:       1\n"
MPS = "NAME t\nROWS\n N obj\n L c{}\nCOLUMNS\n x obj -2 c 1\n y obj -3 c 1\nRHS\n RHS c 4\n{}ENDATA\n"


def lp(name="y", rest="", head=""):
    return f"{head}Maximize\n obj: 2 x + 3 {name}\nSubject To\n c: x + {name} <= 4\n{rest}End\n"


# The file, its optimum, and part of its warning.
CASES = {
    "a binary with wider bounds": (lp(rest="Bounds\n 0 <= y <= 3\nBinaries\n y\n"), 9, "read as binary"),
    "a fixed binary": (lp(rest="Bounds\n y = 0\nBinaries\n y\n"), 8, None),
    "a date in a name": (lp("make[2025-01-06]"), 12, None),
    "indices in round brackets": (lp("make(a-b,2+1)"), 12, None),
    "a hyphen in a name": (lp("ship_San-Diego"), 12, "read as one name"),
    "the same from Gurobi": (lp("ship_San-Diego", head=GUROBI), 12, None),
    "the same with a bound": (lp("ship_San-Diego", "Bounds\n ship_San-Diego <= 1\n"), 9, None),
    "a name that starts with a digit": (lp("1st", head=GUROBI), 12, None),
    "a difference": (lp(rest=" d: y-x <= 0\n"), 10, None),
    "a difference with a new column": (lp(rest=" d: y-spare <= 0\n"), 12, "read as a difference"),
    "no spaces": ("max\n2x+3y\nst\nc:x+y<=4\nd:y-x=<0\nend", 10, None),
    "one line": ("max 2x + 3y st x + y <= 4 y <= 1 end", 9, None),
    "a bound, and then free": ("Maximize\n obj: u + x\nst\n c: x <= 0\nBounds\nu <= -2\n u Free\nEnd", -2, "keeps its upper"),
    "brackets around a sum": ("Minimize\n obj: a + b\nSubject To\n r: 2 (a + b) >= 6\nEnd", 0, "with its bracket"),
    "GLPK's constant": (lp().replace("Subject", "\\* constant term = 7 *\\\nSubject"), 19, "as GLPK means it"),
    "a constant before a heading": ("max\n obj: 2 x +7\nst\n r: x <= +4\nbin\ngen\nsemi\nsos\nend", 15, None),
    "lazy constraints": (lp(rest="Lazy Constraints 2\n l: y <= 1\n"), 9, None),
    "user cuts": (lp(rest="User Cuts\n l: y <= 9\n"), 12, "left out"),
    "a column twice in a row": (lp(rest=" d: y + y - x + 2 x <= 4\n"), 8, None),
    "columns named like sections": ("max\n gen + 2 bin\nst\n gen + bin <= 4.5\nbounds\n bin <= 1.5\nint\n bin\n gen\nend", 5, None),
    "the same as PuLP lists them": (lp("bin", " d: bin <= 1.5\n e: free <= 1\nGenerals\nfree\nbin\nx\n"), 9, None),
    "a fraction": (lp(rest=" d: 1/2y <= 1\n"), 12, "'/2y' is read as the name"),
    "an empty row and objective": ("min\n obj:\nst\n a: >= 0\n b: x >= 1\nend", 0, None),
    "a binary that is fixed in MPS": (MPS.format("", "BOUNDS\n FX BND1 y 0\n BV BND1 y\n"), -8, None),
    "a binary with wider bounds in MPS": (MPS.format("", "BOUNDS\n BV B y\n UP B y 3 $ so\n"), -9, "read as binary"),
    "a right side twice": (MPS.format("", " RHS c 4\n"), -12, None),
    "a comment among the rows": (MPS.format("  $ capacity", ""), -12, None),
    "GLPK's constant in MPS": (GLPK + MPS.format("", " RHS obj 7\n"), -5, "as GLPK means it"),
    "any other's constant": (MPS.format("", " RHS obj 7\n"), -19, None),
}  # fmt: skip


@pytest.mark.parametrize(("text", "optimum", "warning"), CASES.values(), ids=CASES)
def test_a_dialect(cli, text, optimum, warning):
    run = cli("import", "model", files={"model": text})
    assert warning in run.err if warning else not run.err
    assert rocc.load("model.rom").solve().objective == pytest.approx(optimum)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("d: x >= 2 y\n + x <= 3", "one number"),
        ("d: x >= 2 + y <= 3", "one number"),
        ("d: 0 <= 2 x - y <= 5", "two sides"),
        ("Bounds\n x-y >= 0", "expected '<=', '>=' or '='"),
        ("Bounds\n 2x <= 3", "expected '<=', '>=' or '='"),
        ("d: x y <= 3", "found 'y'"),
        ("d: 2 * x <= 3", "found '*'"),
        ("d: x >= inf", "no number meets"),
        ("d: 1e30 x >= 1", "stands for infinity"),
        ("d: x +", "found the end"),
    ],
)
def test_a_row_that_is_not_whole_is_refused(cli, row, message):
    run = cli("import", "a.lp", files={"a.lp": lp(rest=f" {row}\n")})
    assert (run.code, run.err[:5], message in run.err) == (2, "a.lp:", True)


@pytest.mark.parametrize(("ending", "packer"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_a_compressed_file_is_read_up_to_the_size_limit(cli, ending, packer):
    name, text = f"a.lp.{ending}", lp(head="\\ a comment\n" * 5000).encode()
    run = cli("import", name, "--max-size", len(text) // 4 - 1, files={name: packer.compress(text)})
    assert (run.code, "too large" in run.err) == (2, True)
    assert cli("import", name, "--max-size", len(text) // 4 + 1).code == 0
    assert rocc.load("a.rom").solve().objective == pytest.approx(12)


def test_the_core_of_smps_may_be_an_lp_file(cli):
    core = "min\n cost: x + 3 y\nst\n room: x <= 9\n need: x + y >= 5\nend"
    time = "TIME\nPERIODS\n x room one\n y need two\nENDATA"
    stoch = "STOCH\nINDEP DISCRETE\n RHS need 2 two 0.75\n RHS need 6 two 0.25\nENDATA"
    assert cli("import", "a.cor", "a.tim", "a.sto", files={"a.cor": core, "a.tim": time, "a.sto": stoch}).code == 0
    assert rocc.load("a.rom").solve().objective == pytest.approx(2 + 3 * 0.25 * 4)
