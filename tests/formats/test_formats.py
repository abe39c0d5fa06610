"""Written files mean to other solvers what they mean to us."""

import csv
import gzip
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import readers
from helpers import MODELS, optimum

from rocc.backend.formats import cbf, files

AWKWARD = """
set Sites = {"New York", "São Paulo", "Sao Paulo", "name", "RHS", "$x", "a,b", "量", "*", "'MARKER'", "%s"};
var ship[s in Sites] in [1, 9]; var name >= 2; var objsense <= -3; var RHS in [0, 40], integer; var free; var unseen;
var count integer, >= 0; var fixed in [4, 4]; var e1 <= 7;
subject to RANGES: free >= -6; subject to obj: count + 0.5 * RHS <= 30.7; subject to rhs: name + free <= 50;
subject to tiny: 1e-10 * e1 + 2e-10 * fixed <= 13e-10;
subject to at[s in Sites]: ship[s] + ship[s] + objsense <= 8;
maximize BOUNDS: 100 + sum(ship[s] for s in Sites) - name + 7 * objsense + RHS + count - free + e1;
""" % ("long" * 100)
CONES = "var x; var y; var t; var k integer, in [0, 5]; subject to a: norm2(x - 1, 2 * y) <= t; subject to b: norm2(x, y - 3) <= t + k / 3;"
CONES += "maximize f: 5 - t - k / 9;"
EXPONENTIAL = "var x; var y; subject to a: exp(x) + norm2(x, y) <= 3; maximize f: 2 + log(1 + y) + x;"
SEMIDEFINITE = """random z[1..2]; ambiguity { E(z) == 1; cov(z[i], z[j]) == 1 + (if i == j then i else 0) for i in 1..2 for j in 1..2; }
    var x; minimize f: 1 + E(max(z[1] - x, 2 * z[2], x - z[2], 0.5)) using sdp;"""


def written(cli, text, name, *flags):
    run = cli("compile", "m.rom", "-o", name, *flags, files={"m.rom": text})
    assert run.code == 0, run.err
    return Path(name)


@pytest.mark.parametrize("read", [readers.by_highs, readers.by_scip])
def test_names_bounds_sense_and_constant_survive_mps(cli, read):
    value, columns = read(written(cli, AWKWARD, "m.mps", "--names", "names.csv"))
    assert value == pytest.approx(optimum(AWKWARD))
    assert (columns["ship[New_York]"], columns["name_"], columns["e1_"]) == pytest.approx((5.5, 2, 5))
    assert max(map(len, columns)) < 255
    with open("names.csv", encoding="utf-8") as file:
        legend = {row["name"]: row for row in csv.DictReader(file) if row["kind"] == "column"}
    assert set(legend) == set(columns)
    assert [legend[name]["index1"] for name in ("ship[Sao_Paulo]", "ship[Sao_Paulo]~2")] == ["São Paulo", "Sao Paulo"]


@pytest.mark.parametrize(
    ("text", "name", "flags"),
    [(AWKWARD, "m.mps", ()), *((text, "m.mps", ("--dialect", "mosek")) for text in (CONES, EXPONENTIAL))]
    + [
        (text, "m.cbf", ())
        for text in (
            AWKWARD.replace("1e-10", "1").replace("e-10", ""),
            CONES,
            EXPONENTIAL,
            SEMIDEFINITE,
            "var x; minimize f: 3;",
        )
    ]
    + [(CONES, "m.cbf.gz", ())],
)
def test_mosek_reads_what_we_mean(cli, text, name, flags):
    assert readers.by_mosek(written(cli, text, name, *flags)) == pytest.approx(optimum(text), abs=1e-6)


CONSTANT = "random u in [1, 2]; var x >= 0; var y >= 0; subject to c: x + y >= u; minimize f: x + 2 * y + 100;"
FRACTIONAL = "random d in [0, 3.5]; var n integer, >= 0; subject to c: n >= d; minimize f: n;"
MAXIMUM = "random u in [1, 2]; var x >= 0; var y >= 0; subject to c: u * x + y <= 4; maximize f: x + y;"
SHORT = "var x; var y <= 3; var k integer; subject to a: x >= y - 7.5; subject to b: x + y >= k; subject to c: k + y >= 1.5; minimize f: x + k;"
LONG = f"var {'x' * 170} >= 2; minimize f: {'x' * 170};"
STRICT_READERS = [
    pytest.param(read, marks=pytest.mark.skipif(not shutil.which(command), reason=f"needs {command}"))
    for read, command in ((readers.by_glpk, "glpsol"), (readers.by_cbc, "cbc"))
]


@pytest.mark.parametrize("read", [*STRICT_READERS, readers.by_mosek, readers.by_highs, readers.by_scip])
@pytest.mark.parametrize("text", [CONSTANT, FRACTIONAL, MAXIMUM, SHORT, LONG, AWKWARD], ids=range(6))
def test_every_reader_takes_the_plain_dialect_alike(cli, text, read):
    run = cli("compile", "m.rom", "-o", "m.mps", "--dialect", "plain", "--names", "n.csv", files={"m.rom": text})
    found, is_negated = read(Path("m.mps")), "maximize" in text
    assert ("negated" in run.err) == is_negated
    value = found[0] if isinstance(found, tuple) else found
    assert (-value if is_negated else value) == pytest.approx(optimum(text))


@pytest.mark.parametrize("text", [CONSTANT, MAXIMUM, LONG], ids=range(3))
def test_the_default_says_when_it_needs_plain(cli, text):
    assert "--dialect plain" in cli("compile", "m.rom", "-o", "m.mps", files={"m.rom": text}).err


@pytest.mark.parametrize("read", STRICT_READERS)
@pytest.mark.parametrize("text", [FRACTIONAL, SHORT], ids=range(2))
def test_a_default_file_without_a_note_suits_them_too(cli, text, read):
    assert not cli("compile", "m.rom", "-o", "m.mps", files={"m.rom": text}).err
    assert read(Path("m.mps")) == pytest.approx(optimum(text))


def test_scip_reads_cones_as_qcmatrix(cli):
    assert readers.by_scip(written(cli, CONES, "m.mps"))[0] == pytest.approx(optimum(CONES), abs=1e-4)
    lowered = written(cli, EXPONENTIAL, "e.mps", "--set", "exponential=second_order")
    assert readers.by_scip(lowered)[0] == pytest.approx(optimum(EXPONENTIAL), abs=5e-3)


def test_crossed_bounds_stay_infeasible(cli):
    with pytest.raises(AssertionError, match="kInfeasible"):
        readers.by_highs(written(cli, "var x in [2, 1]; minimize f: x;", "m.mps"))


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        (EXPONENTIAL, (), "exponential cones"),
        (SEMIDEFINITE, ("--dialect", "mosek"), "semidefinite cones"),
        (CONES, ("--dialect", "plain"), "second-order cones"),
    ],
)
def test_a_format_that_cannot_hold_the_program_is_refused(cli, text, flags, words):
    run = cli("compile", "m.rom", "-o", "m.mps", *flags, files={"m.rom": text, "m.mps": "before"})
    assert run.code == 2
    assert f"MPS cannot hold {words}" in run.err
    assert Path("m.mps").read_text() == "before"


def test_output_is_the_same_from_run_to_run(tmp_path):
    contents = []
    for seed in "12":
        names = [tmp_path / f"{seed}.{ending}" for ending in ("mps.gz", "cbf", "npz")]
        script = f"from rocc.cli import main\nfor name in {list(map(str, names))}: main(['compile', r'{MODELS / 'distribution.rom'}', '-o', name])"
        subprocess.run(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed}, check=True, capture_output=True
        )
        contents.append([name.read_bytes() for name in names])
    assert contents[0] == contents[1]
    assert contents[0][0][4:8] == bytes(4)  # no time in the gzip header
    assert gzip.decompress(contents[0][0]).endswith(b"ENDATA\n")


def test_a_write_that_fails_leaves_the_old_file(cli, monkeypatch):
    def interrupted(program):
        yield "VER\n"
        raise KeyboardInterrupt

    monkeypatch.setattr(cbf, "chunks", interrupted)
    assert cli("compile", "m.rom", "-o", "m.cbf", files={"m.rom": CONES, "m.cbf": "before"}).code == 130
    assert (Path("m.cbf").read_text(), sorted(os.listdir())) == ("before", ["m.cbf", "m.rom"])


def test_a_link_is_followed_and_permissions_are_kept(tmp_path):
    (tmp_path / "real").write_text("old")
    (tmp_path / "real").chmod(0o640)
    (tmp_path / "link").symlink_to("real")
    files.write_text(tmp_path / "link", ["new"])
    assert ((tmp_path / "real").read_text(), (tmp_path / "real").stat().st_mode & 0o777) == ("new", 0o640)


def test_the_npz_is_the_whole_program(cli):
    from scipy import optimize, sparse

    with np.load(written(cli, AWKWARD.replace("e-10", ""), "m.npz")) as data:
        matrix = sparse.csc_array(
            (data["A_data"], data["A_indices"], data["A_indptr"]), shape=data["A_shape"]
        ).toarray()
        lower = np.where(np.arange(len(data["b"])) < data["cone_zero"], data["b"], -np.inf)
        whole = np.isin(np.arange(len(data["c"])), data["integer"])
        found = optimize.milp(
            data["c"], constraints=(matrix, lower, data["b"]), integrality=whole, bounds=(-np.inf, np.inf)
        )
        assert data["sense"] * (found.fun + data["constant"]) == pytest.approx(optimum(AWKWARD))
        assert (data["statements"][data["column_statement"][2]], data["column_element"][2]) == ("ship", 2)
