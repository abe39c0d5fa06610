"""MPS and LP files that the tests write from arrays, against SciPy on those arrays."""

import csv
import gzip
import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp, minimize

import rocc

FILES = Path(__file__).parent / "files"
INF = np.inf
# A bound's lines in MPS, and the interval and integrality that they mean.
BOUNDS = [
    ([], 0, INF, False),
    ([("UP", 4.5)], 0, 4.5, False),
    ([("LO", -2.5)], -2.5, INF, False),
    ([("FX", 0.5)], 0.5, 0.5, False),
    ([("FR", None)], -INF, INF, False),
    ([("MI", None), ("UP", 3)], -INF, 3, False),
    ([("PL", None), ("LO", -1)], -1, INF, False),
    ([("BV", None)], 0, 1, True),
    ([("LI", -3), ("UI", 5)], -3, 5, True),
    ([("UI", 1e30)], 0, INF, True),
]


class Problem(NamedTuple):
    matrix: np.ndarray
    kinds: list  # of each row: its type, its right side, and its range or None
    bounds: list
    cost: np.ndarray
    constant: float
    sense: int

    @property
    def limits(self):
        def interval(kind, side, size):
            if size is None:
                return {"L": (-INF, side), "G": (side, INF), "E": (side, side)}[kind]
            return (side - abs(size), side) if kind == "L" or (kind == "E" and size < 0) else (side, side + abs(size))

        return np.array([interval(*each) for each in self.kinds]).T

    def optimum(self, matrix=None, limits=None):
        _, lower, upper, whole = zip(*self.bounds, strict=True)
        rows = LinearConstraint(self.matrix if matrix is None else matrix, *(self.limits if limits is None else limits))
        found = milp(self.sense * self.cost, constraints=rows, bounds=Bounds(lower, upper), integrality=whole, options={"mip_rel_gap": 0})  # fmt: skip
        return None if found.status else self.sense * found.fun + self.constant


def problem(seed):
    """It is feasible, and a ranged row for each column keeps it bounded."""
    rng = np.random.default_rng(seed)
    bounds = [BOUNDS[at] for at in rng.permutation(len(BOUNDS))[:5]]
    point = np.array([np.clip(1, lower, upper) for _, lower, upper, _ in bounds])
    matrix = rng.integers(-12, 13, (6, 5)) / 4 * (rng.random((6, 5)) < 0.7)
    level = matrix @ point
    kinds = [("L", level[0] + 2, None), ("G", level[1] - 2, None), ("E", level[2], None), ("L", level[3] + 2, -4)]
    kinds += [("G", level[4] - 2, 5), ("E", level[5] + 2, -4), *[("E", -9, 18)] * 5]
    cost, constant = rng.integers(-9, 10, 5) / 2, float(rng.integers(-5, 6))
    return Problem(np.vstack([matrix, np.eye(5)]), kinds, bounds, cost, constant, int(rng.choice([1, -1])))


def as_mps(p, fixed=False):
    def line(kind, name, other="", value=None):
        number = "" if value is None else f"{value:g}"
        return f" {kind:2} {name:8}  {other:8}  {number:>12}" if fixed else f" {kind} {name}\t{other} {number}"

    space = " " * fixed
    rows, columns = [f"R{space}{i}" for i in range(len(p.kinds))], [f"C{space}{j}" for j in range(len(p.cost))]
    text = ["NAME  TEST and more", "OBJSENSE", "    MAX" if p.sense < 0 else "    MIN", "ROWS"]
    text += [*(line(kind, row) for row, (kind, _, _) in zip(rows, p.kinds, strict=True)), line("N", "GOAL")]
    text += [line("N", "SPARE"), "COLUMNS"]
    for j, column in enumerate(columns):
        text += [line("", column, "GOAL", p.cost[j]), line("", column, "SPARE", 7)]
        text += [line("", column, row, value) for row, value in zip(rows, p.matrix[:, j], strict=True) if value]
    text += ["RANGES", *(line("", "RNG", row, k[2]) for row, k in zip(rows, p.kinds, strict=True) if k[2])]
    text += ["RHS", line("", "B", "GOAL", -p.constant), *(line("", "B", r, k[1]) for r, k in zip(rows, p.kinds, strict=True))]  # fmt: skip
    text += ["BOUNDS", *(line(kind, "BND", c, v) for c, b in zip(columns, p.bounds, strict=True) for kind, v in b[0])]
    return "\n".join([*text, "ENDATA"]) + "\n"


def as_lp(p):
    def terms(values):
        return " ".join(f"{value:+g} x[{j},a]" for j, value in enumerate(values))

    text = ["\\ a comment", "maximize" if p.sense < 0 else "minimize", f" goal: {terms(p.cost)} {p.constant:+g}", "st"]
    for i, (row, least, most) in enumerate(zip(p.matrix, *p.limits, strict=True)):
        text += [f" low[{i}]: {terms(row)} >= {least:g}"] * bool(least > -INF)
        text += [f" {terms(row)} <= {most:g}"] * bool(most < INF)
    text += ["bounds", *(f" {lower:g} <= x[{j},a] <= {upper:g}" for j, (_, lower, upper, _) in enumerate(p.bounds))]
    return "\n".join([*text, "general", *(f" x[{j},a]" for j, each in enumerate(p.bounds) if each[3]), "end"])


def imported(cli, name, content, *flags, **settings):
    run = cli("import", name, "-o", "m.rom", "--force", *flags, files={name: content})
    assert (run.code, run.err) == (0, "")
    model = rocc.load("m.rom", **settings)
    assert model.warnings == []
    return model.solve()


@pytest.mark.parametrize("seed", range(10))
def test_every_form_gives_the_optimum(cli, seed):
    p = problem(seed)
    forms = {"free.mps": as_mps(p), "fixed.mps": as_mps(p, fixed=True).replace("\n", "\r\n"), "a.lp": as_lp(p)}
    forms |= {"a.lp.gz": gzip.compress(as_lp(p).encode()), "no-ending": as_lp(p) if seed % 2 else as_mps(p)}
    for name, content in forms.items():
        assert imported(cli, name, content).objective == pytest.approx(p.optimum(), abs=1e-6), name


@pytest.mark.parametrize(("seed", "budget"), list(itertools.product(range(4), [1, 2, INF])))
def test_a_budget_guards_against_every_corner(cli, seed, budget):
    p, rows, limits = problem(seed), [], []
    for row, least, most in zip(p.matrix, *p.limits, strict=True):
        swing = 0.1 * np.abs(row) * (row % 1 != 0) * (least < most)
        corners = [z for z in itertools.product([-1, 0, 1], repeat=len(row)) if np.abs(z).sum() <= budget]
        varied = np.unique(row + swing * np.array(corners), axis=0)
        rows, limits = [*rows, *varied], limits + [(least, most)] * len(varied)
    result = imported(cli, "a.mps", as_mps(p), "--vary", "10%", budget=budget)
    assert (result.objective, result.guarantee) == (pytest.approx(p.optimum(rows, np.array(limits).T)), "exact")


def test_a_radius_guards_against_a_ball(cli):
    cost = np.array([0.22, 0.25, 0.48, 0.57])
    rows = np.array([[0.115, 0.119, 0.462, 0.418], [0.021, 0.056, 0.017, 0.111], [-0.052, -0.108, -0.061, -0.069]])
    spare = {"type": "ineq", "fun": lambda x: rows @ x - 0.05 * 0.8 * np.linalg.norm(rows * x, axis=1) - [21, 4, -7.5]}
    weight, bounds = {"type": "eq", "fun": lambda x: x.sum() - 100}, [(0, None), (0, None), (0, 25), (0, None)]
    best = minimize(cost.dot, np.full(4, 25.0), method="SLSQP", constraints=[spare, weight], bounds=bounds, tol=1e-10)
    result = imported(cli, "a.mps", (FILES / "feed.mps").read_text(), "--vary", 0.05, radius=0.8)
    assert result.objective == pytest.approx(best.fun)


def test_names_stay_text(cli):
    names = ["=1+1", "-x", "@a", "'=b", "'c", "007", "7", "7.0", "1.200", "1,5", "#N/A", "Total", "NA", "2024-01-02"]
    names += ['a";b', "c\\", "é", "name", "RHS", "$x", "x;y|z", "OBJSENSE", "row", "X", "x"]
    text = ["NAME", "ROWS", " N goal", *(f" G {name}" for name in names), "COLUMNS"]
    text += [*(f" {name} goal 1 {name} 1" for name in names), "RHS"]
    text += [*(f" v {name} {at + 0.125}" for at, name in enumerate(names)), "ENDATA"]
    result = imported(cli, "a.mps", "\n".join(text))
    assert result["x"] == pytest.approx({name: at + 0.125 for at, name in enumerate(names)})
    assert list(result.shadow_prices["within"]) == names
    for path in Path().glob("*.csv"):
        with path.open(encoding="utf-8") as file:
            assert not [row for row in csv.reader(file) if row[0][0] in "=+-@"]


def test_the_model_does_not_grow_with_the_data(cli):
    def model(count):
        rows = "".join(f" r{i}: 1.5 x{i} + x{i + 1} >= 1\n" for i in range(count))
        imported(cli, "a.lp", f"min\n x0\nst\n{rows}end", "--vary", 0.01)
        return Path("m.rom").read_text()

    assert model(2) == model(200)


@pytest.mark.parametrize(
    ("text", "optimum"),
    [
        ("ROWS\n N c\nCOLUMNS\n x c -1\nBOUNDS\n UP x 3\nENDATA", -3),  # no rows, and a bound without a name
        ("NAME\nROWS\nN c\nL r\nCOLUMNS\nx c -1 r 2\nRHS\nRHS r 1D1\nENDATA", -5),  # nothing is indented
        ("NAME\nROWS\n N c\n L r\nCOLUMNS\n x c -1\n y r 1\n x r 2 $ again\nRHS\n r 8\nENDATA", -4),
        ("NAME\nOBJNAME d\nOBJSENSE MAXIMIZE\nROWS\n N c\n N d\nCOLUMNS\n x c 1 d 2\nBOUNDS\n UP b x 3\nENDATA", 6),
        ("*SENSE:Maximize\nNAME\nROWS\n N c\nCOLUMNS\n x c 1\nBOUNDS\n UP b x 3\nENDATA", 3),  # as PuLP writes it
        ("NAME\nROWS\n N c\nCOLUMNS\n m 'MARKER' 'INTORG'\n x c -1\n m 'MARKER' 'INTEND'\nENDATA", -1),
        ("NAME\nROWS\n N c\n L r\nCOLUMNS\n x c -1 r 1e-10\nRHS\n v r 1e-9\nENDATA", -10),
        ("NAME\nROWS\n L r\nCOLUMNS\n x r 1\nENDATA", 0),  # no objective
    ],
)
def test_dialects(cli, text, optimum):
    assert imported(cli, "a.mps", text).objective == pytest.approx(optimum)


def test_a_comment_may_be_in_any_encoding(cli):
    text = b"* \x81\xe9\n" + (FILES / "feed.mps").read_bytes()
    assert (
        imported(cli, "a.mps", text).objective == imported(cli, "b.mps", text[5:].decode().encode("utf-16")).objective
    )


def test_files_are_replaced_only_with_force(cli):
    Path("m-rows.csv").write_text("mine")
    run = cli("import", FILES / "feed.mps", "-o", "m.rom")
    assert (run.code, [path.name for path in Path().iterdir()]) == (2, ["m-rows.csv"])
    assert "m-rows.csv already exists" in run.err
    assert Path("m-rows.csv").read_text() == "mine"
    run = cli("import", FILES / "feed.mps", "-o", "m.rom", "--force", "--json")
    assert sorted(run.json["files"]) == sorted(path.name for path in Path().iterdir())
    assert run.json["size"] == {"rows": 4, "columns": 4, "integer_columns": 0, "nonzeros": 16}


def test_nothing_is_written_if_one_file_cannot_be(cli):
    Path("feed-matrix.csv").mkdir()
    assert cli("import", FILES / "feed.mps", "--force").code == 2
    assert [path.name for path in Path().iterdir()] == ["feed-matrix.csv"]


def test_an_input_is_never_replaced(cli):
    text = (FILES / "feed.mps").read_text()
    assert cli("import", "m.rom", "-o", "m.rom", "--force", files={"m.rom": text}).code == 2
    assert Path("m.rom").read_text() == text


def test_a_misspelt_name_in_the_edited_matrix_is_an_error(cli):
    cli("import", FILES / "feed.mps")
    matrix = Path("feed-matrix.csv")
    run = cli("solve", "feed.rom", files={matrix.name: matrix.read_text().replace("FAT,SOY", "FAR,SOY")})
    assert (run.code, '"FAR"' in run.err) == (2, True)
