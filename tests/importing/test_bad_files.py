"""A bad file gets its name and line, and nothing is written."""

import gzip
import re
from pathlib import Path

import fuzz
import highspy
import pytest

FILES = Path(__file__).parent / "files"
NEEDS_LINES_FROM_HIGHS = pytest.mark.skipif(highspy.HIGHS_VERSION_MINOR < 16, reason="its LP reader gives no lines")
TRIO = {"cor": 0, "tim": 1, "periods": 1, "sto": 2}
# The file, a text in it, what takes its place, the line to blame, and part of the message.
MISTAKES = [
    ("feed.mps", "BOUNDS", "BOUND", 25, "unknown section 'BOUND'"),
    ("feed.mps", "OATS      FIBRE", "OATS      FIBER", 15, "unknown row 'FIBER'"),
    ("feed.mps", "RHS       FAT", "RHS       FAR", 24, "unknown row 'FAR'"),
    ("feed.mps", "BND       SOY", "BND       SOJ", 26, "unknown column 'SOJ'"),
    ("feed.mps", "0.462", "0,462", 17, "expected a number, found '0,462'"),
    ("feed.mps", "0.462", "nan", 17, "expected a number"),
    ("feed.mps", "0.462", "1e30", 17, "stands for infinity"),
    ("feed.mps", "SOY       FIBRE", "SOY       FAT  ", 18, "a second value in the row 'FAT'"),
    ("feed.mps", " G  FAT", " G  PROTEIN", 7, "declared twice"),
    ("feed.mps", " G  FAT", " X  FAT", 7, "not 'X'"),
    ("feed.mps", " UP ", " SC ", 26, "semi-continuous"),
    ("feed.mps", " UP ", " FR BND SOY\n UP ", 27, "a second upper bound"),
    ("feed.mps", "ENDATA", "QUADOBJ\n SOY SOY 1\nENDATA", 27, "quadratic"),
    ("feed.mps", "ENDATA", "ENDATA\nQMATRIX\n SOY SOY 1\nENDATA", 28, "QMATRIX"),
    ("feed.mps", "ENDATA", "SOS\n S1 SOS s 1\nENDATA", 27, "SOS"),
    ("feed.mps", "ENDATA", "INDICATORS\nENDATA", 27, "indicator"),
    ("feed.mps", "NAME          FEED", "minimize", 2, "expected an MPS file"),
    ("feed.mps", "NAME          FEED", "STOCH", 2, "belongs in a stoch file"),
    ("shop.lp", "Maximize", "NAME", 2, "expected an LP file"),
    pytest.param("shop.lp", "<= 20", "<= twenty", 5, "expected a number", marks=NEEDS_LINES_FROM_HIGHS),
    ("shop.lp", "line: make[2]", "line: -5 <= make[2]", 6, "constant on the left"),
    ("shop.lp", "6 open <=", "6 open + 3 <=", 6, "constant on the left"),
    ("shop.lp", "line:", "hours:", 6, "declared twice"),
    ("shop.lp", "+ 2\n", "+ [ open ^ 2 ] / 2\n", 3, "quadratic"),
    ("shop.lp", "line:", "line: open = 1 ->", 6, "indicator"),
    ("shop.lp", "End", "SOS\n s: S1:: open:1 spare:2\nEnd", 15, "SOS"),
    ("shop.lp", "Generals", "Semi-continuous\n make[1]\nGenerals", 12, "semi-continuous column 'make[1]'"),
    ("store.tim", "NEED2", "NEED9", 4, "unknown row 'NEED9'"),
    ("store.tim", "BUY3", "BUY1", 5, "does not come after"),
    ("store.tim", "AUTUMN", "SUMMER", 5, "declared twice"),
    ("explicit.periods", "BUY3      AUTUMN", "BUY3      WINTER", 13, "unknown period 'WINTER'"),
    ("explicit.periods", "    NEED2     SUMMER\n", "", 13, "the row 'NEED2' has no period"),
    ("indep.sto", "INDEP ", "INDEPS", 2, "unknown section"),
    ("indep.sto", "DISCRETE", "LINTR", 2, "cannot import INDEP LINTR"),
    ("indep.sto", "DISCRETE", "NORMAL", 4, "a second law"),
    ("indep.sto", "NEED2                8", "NEED7                8", 4, "unknown row 'NEED7'"),
    ("indep.sto", "BUY3", "BUY4", 5, "unknown column 'BUY4'"),
    ("indep.sto", "RHS ", "RNG ", 3, "random range"),
    ("indep.sto", "AUTUMN", "STAGE2", 5, "unknown period 'STAGE2'"),
    ("indep.sto", "SUMMER", "AUTUMN", 3, "needed in 'SUMMER', but is known only in 'AUTUMN'"),
    ("indep.sto", "NEED2", "ROOM ", 3, "random in the first period"),
    ("indep.sto", "0.75", "0.65", 5, "add up to 0.9, not 1"),
    ("indep.sto", "0.75", "-0.75", 6, "between 0 and 1"),
    ("blocks.sto", "NEED3", "NEED2", 9, "also made random on line 4"),
    ("blocks.sto", " BL EARLY     SUMMER             0.4\n", "", 3, "starts with BL"),
    ("blocks.sto", "SUMMER             0.6", "AUTUMN             0.6", 6, "an earlier outcome"),
    ("tree.sto", "RISING    LOW", "RISING    LOX", 5, "unknown parent 'LOX'"),
    ("tree.sto", "AUTUMN", "WINTER", 5, "unknown period 'WINTER'"),
    ("tree.sto", "RHS       NEED3               12", "RHS       NEED2               12", 6, "known only in 'AUTUMN'"),
    ("tree.sto", "SC HIGH", "SC LOW ", 7, "declared twice"),
]


def refused(cli, name, content):
    """What importing says of this content, in the place of the file of that name."""
    arguments = [name]
    if (at := TRIO.get(name.split(".")[1])) is not None:
        arguments = [FILES / "store.cor", FILES / "store.tim", FILES / "tree.sto"]
        arguments[at] = name
    run = cli("import", *arguments, "-o", "m.rom", files={name: content})
    assert (run.code, run.out, [path.name for path in Path().iterdir()]) == (2, "", [name])
    return run.err


@pytest.mark.parametrize(("name", "old", "new", "line", "message"), MISTAKES)
def test_a_mistake_is_located(cli, name, old, new, line, message):
    said = refused(cli, name, (FILES / name).read_text().replace(old, new))
    assert said.startswith(f"{name}:{line}:"), said
    assert message in said.splitlines()[0]


@pytest.mark.parametrize("name", sorted(path.name for path in FILES.iterdir()))
def test_a_file_that_is_cut_off_anywhere_is_refused(cli, name):
    text = (FILES / name).read_text().rstrip()
    for length in [*range(0, len(text), 61), len(text) - 1]:
        assert re.match(rf"{name}:[0-9]+:[0-9]+: error", refused(cli, name, text[:length]))
    assert "cut off" in refused(cli, name, gzip.compress(text.encode())[:-20])


@pytest.mark.parametrize(
    ("name", "other"),
    [("a.cor", "store.tim"), ("a.cor", "tree.sto"), ("a.tim", "store.cor"), ("a.tim", "tree.sto"), ("a.sto", "store.tim"),
     ("a.sto", "store.cor"), ("a.mps", "shop.lp"), ("a.lp", "feed.mps")],
)  # fmt: skip
def test_a_file_of_the_wrong_kind(cli, name, other):
    assert re.match(rf"{name}:[0-9]+:1: error: expected an? \w+ file", refused(cli, name, (FILES / other).read_text()))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("SOY                 25", "SOY                -25", "keeps its lower bound of 0"),
        ("RHS       FAT", "OTHER     FAT", "only the first is used"),
        ("0.462", "1e-15", "are left out"),
    ],
)
def test_what_solvers_read_differently_is_pointed_out(cli, old, new, message):
    run = cli("import", "a.mps", files={"a.mps": (FILES / "feed.mps").read_text().replace(old, new)})
    assert (run.code, message in run.err) == (0, True)


def test_mutants_are_refused_or_give_a_model_that_loads(tmp_path):
    codes = [fuzz.attempt_import(seed, tmp_path) for seed in range(150)]
    assert set(codes) == {0, 2}
