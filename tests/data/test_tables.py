"""A table in any layout is read right, or gets a message."""

import io
import random
import zipfile

import openpyxl
import pandas as pd
import pytest

import rocc

LIST = 'set S from "d.csv"; var x[S] in [1, 1];'
COSTS = 'set I from "d.csv"; param cost[I] from "d.csv" %s; var x[i in I] in [cost[i], cost[i]];'
HOURS = 'set T = 0..2; param cost[T] from "d.csv" %s; var x[t in T] in [cost[t], cost[t]];'
PAIRS = 'set I = %s; set J = %s; param cost[plant in I, week in J] from "d.csv" %s; var x[i in I, j in J] in [cost[i, j], cost[i, j]];'
ARCS = 'set Arcs from "d.csv" column "from", "to"; %s param cost[%s] from "d.csv"; var x[(i, j) in Arcs] in [cost[i, j], cost[i, j]];'
NUMBERED, LETTERED = ("1..2", "1..2"), ('{"P", "Q"}', '{"M", "N"}')
SQUARE = {(1, 1): 11, (1, 2): 12, (2, 1): 21, (2, 2): 22}
TURNED = {("P", "M"): 1, ("Q", "M"): 2, ("P", "N"): 3, ("Q", "N"): 4}
HISTORY = "date,A,M,B,N\nP,0,1,0,3\nQ,0,2,0,4\n"


def ones(*members):
    return dict.fromkeys(members, 1)


# fmt: off
READ = {  # the model, the file, its values, and words of the warning if one is due
    "a member like the set": (LIST.replace("S", "C"), "node\nA\nB\nC\nD\n", ones(*"ABCD"), ""),
    "a blank cell": (LIST, "name,note,region\nOslo,new,north\nBern,,south\nRome,old,south\n", ones("Oslo", "Bern", "Rome"), ""),
    "words and numbers in a list": (LIST, "node\nhub\n1\n2\n", ones("hub", 1, 2), ""),
    "a list with no header": (LIST, "Oslo\nBern\nRome\n", ones("Bern", "Rome"), "looks like a member"),
    "a list with a title": (LIST, "Our sites\n\ncity\nOslo\nBern\n", ones("Oslo", "Bern"), "for a title"),
    "a list right under a title": (LIST, "Our sites\ncity\nOslo\nBern\n", ones("city", "Oslo", "Bern"), "under a title"),
    "a list whose header is named": (LIST.replace('csv"', 'csv" column "city"'), "Our sites\ncity\nOslo\n", ones("Oslo"), ""),
    "a list of numbers under a title": (LIST, "Horizon\nfy\n2020\n2021\n", ones("fy", 2020, 2021), "under a title"),
    "words with no header": (LIST, "Oslo,north\nBern,south\n", ones("Bern"), "looks like a member"),
    "notes above a named header": (COSTS.replace('csv";', 'csv" column "city";') % "", "By,Ann\nYear,2025\n\ncity,cost\nOslo,9\n", {"Oslo": 9}, ""),
    "values named like the set": (HOURS.replace("T", "Hours") % "", "t,hour\n0,1\n1,2\n2,0\n", {0: 1, 1: 2, 2: 0}, 'key "t"'),
    "a series": (COSTS % "", ",cost\nOslo,9\nBern,7\n", {"Oslo": 9, "Bern": 7}, ""),
    "a series with no name": (COSTS % "", ",0\nOslo,9\nBern,7\n", {"Oslo": 9, "Bern": 7}, ""),
    "a title in prose": (COSTS % "", "Costs, by city\ncity,eur\nOslo,9\n", {"Oslo": 9}, ""),
    "a word for a first number": (LIST, "city,cost\nOslo,soon\nBern,7\n", ones("Oslo", "Bern"), "looks like one too"),
    "keys in another order": (ARCS % ("", "Arcs"), "to,from,cost\nA,B,1\nB,A,2\n", {("B", "A"): 1, ("A", "B"): 2}, ""),
    "keys of a subset": (ARCS % ("set B = {(i, j) for (i, j) in Arcs if i != j};", "B"), "to,from,cost\nA,B,1\nB,A,2\n", {("B", "A"): 1, ("A", "B"): 2}, ""),
    "keys named like the indices": (PAIRS % (*NUMBERED, ""), "week,plant,cost\n1,1,11\n2,1,12\n1,2,21\n2,2,22\n", SQUARE, ""),
    "keys that are named": (PAIRS % (*NUMBERED, 'key "b", "a" column "c"'), "c,a,b\n11,1,1\n12,2,1\n21,1,2\n22,2,2\n", SQUARE, ""),
    "keys that look reversed": (PAIRS % (*NUMBERED, ""), "to,from,cost\n1,1,11\n1,2,12\n2,1,21\n2,2,22\n", SQUARE, 'key "to", "from"'),
    "row numbers from pandas": (HOURS % "", ",hour,cost\n0,1,10\n1,2,20\n2,0,30\n", {0: 30, 1: 10, 2: 20}, "number the rows"),
    "row numbers from R": (COSTS % "", '"","city","eur"\n"1","Oslo",9\n"2","Bern",7\n', {"Oslo": 9, "Bern": 7}, ""),
    "row numbers with no corner": (COSTS % "", '"city","eur"\n"1","Oslo",9\n"2","Bern",7\n', {"Oslo": 9, "Bern": 7}, ""),
    "row numbers as the only key": (HOURS % "", ",cost,load\n0,9,50\n1,7,60\n2,5,70\n", {0: 9, 1: 7, 2: 5}, ""),
    "by row": (HOURS % "by row", "cost,load\n9,1\n7,2\n5,0\n", {0: 9, 1: 7, 2: 5}, ""),
    "by row, forgotten": (HOURS % "", "cost,load\n9,1\n7,2\n5,0\n", {0: 5, 1: 9, 2: 7}, "by row"),
    "by row, with a gap": (HOURS % "by row default 1", "cost\n9\n\n5\n", {0: 9, 1: 1, 2: 5}, ""),
    "by row, with decimal commas": (HOURS % 'decimal "," by row', "cost\n9,5\n7,5\n5\n", {0: 9.5, 1: 7.5, 2: 5}, ""),
    "a matrix by row": (PAIRS % (*LETTERED, "by row"), "N,M\n3,1\n4,2\n", TURNED, ""),
    "a turned matrix": (PAIRS % (*LETTERED, ""), ",P,Q\nM,1,2\nN,3,4\n", TURNED, ""),
    "a matrix turned by its corner": (PAIRS % (*NUMBERED, ""), "week,1,2\n1,11,21\n2,12,22\n", SQUARE, "second index"),
    "a matrix after row numbers": (PAIRS % (*LETTERED, ""), ",site,M,N\n0,P,1,3\n1,Q,2,4\n", TURNED, ""),
    "some columns of a history": (PAIRS % (*LETTERED, 'column "M", "N"'), HISTORY, TURNED, ""),
    "one column of a history": (PAIRS % (LETTERED[0], '{"N"}', 'column "N"'), HISTORY, {("P", "N"): 3, ("Q", "N"): 4}, ""),
    "missing marks": (COSTS % "default 1", "city,cost\nOslo,9\nNA,NA\nRome,#N/A\nc,null\nd,-\ne,N/A\n", {"Oslo": 9} | ones("NA", "Rome", *"cde"), ""),
    "a point for thousands": (COSTS % "", "city\tcost\tprice\nOslo\t1.200\t2,5\nBern\t950\t3,75\n", {"Oslo": 1200, "Bern": 950}, ""),
    "a point for thousands in keys": (COSTS % "", "size;cost\n1.000;2,5\n1;3\n", {1000: 2.5, 1: 3}, ""),
    "two marks in two columns": (COSTS % "", "city;cost;price\nOslo;1.5;2,5\n", {"Oslo": 1.5}, "decimal comma"),
    "a subtotal": (COSTS % "", "city,cost\nOslo,1\nNorth subtotal,1\nRome,2\n", {"Oslo": 1, "North subtotal": 1, "Rome": 2}, "row 3"),
}
REFUSED = {
    "a wide history": (PAIRS % (*LETTERED, ""), HISTORY, 'write column "M", "N"'),
    "keys the other way round": (PAIRS % (*LETTERED, ""), "a,b,cost\nM,P,1\n", 'key "a", "b"'),
    "too few rows": (HOURS % "by row default 0", "cost\n9\n7\n", "has 2 rows"),
    "no header by row": (HOURS % "by row", "9\n7\n5\n3\n", "not a header"),
    "too many keys": (HOURS % 'key "a", "b"', "a,b,cost\n0,1,2\n", "needs 1 key column"),
    "a key for a value": (HOURS % 'key "a" column "a"', "a,b\n0,1\n", "used twice"),
    "keys and by row": (HOURS % 'key "a" by row', "a,b\n0,1\n", "keep 'key' or 'by row'"),
    "a comma in a list": (LIST, "city\nWashington, DC\nOslo\n", "put quotes"),
    "a fraction for a whole key": (HOURS.replace("0..2", "{1200}") % "", "t,cost\n1.200,2.5\n", "not in the domain"),
    "an error value": (LIST, "city\nOslo\n#REF!\n", "error value"),
}
# fmt: on


def read(cli, model, content, name="d.csv"):
    model = model.replace("d.csv", name) + " expect sum(x) >= 0;"  # so that no warning says that x is unused
    run = cli("solve", "m.rom", "--json", files={"m.rom": model, name: content})
    rows = run.json["variables"]["x"] if run.code == 0 else []
    return {key[0] if len(key) == 1 else tuple(key): value for *key, value in rows}, run


@pytest.mark.parametrize("case", READ)
def test_a_layout_is_read(cli, case):
    model, content, expected, warning = READ[case]
    found, run = read(cli, model, content)
    assert found == expected, run.err
    assert warning in run.err if warning else not run.err


@pytest.mark.parametrize("case", REFUSED)
def test_a_layout_is_refused(cli, case):
    model, content, words = REFUSED[case]
    run = read(cli, model, content)[1]
    assert (run.code, run.err[:6]) == (2, "m.rom:")
    assert words in run.err


def test_the_new_words_are_still_names():
    text = "set row = 1..2; param key[row] = [3, 4]; var by >= key[2]; minimize f: by;"
    assert rocc.loads(text).solve().objective == 4


def test_pandas_objects_follow_their_names():
    frame = pd.DataFrame([(j, i, value) for (i, j), value in SQUARE.items()], columns=["week", "plant", "cost"])
    for given in frame, frame.set_index(["week", "plant"])["cost"]:
        assert rocc.loads(PAIRS % (*NUMBERED, ""), cost=given).solve()["x"] == SQUARE


def workbook(rows, merged=(), hidden=(), edit=(b"", b"")):
    book, raw, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    for row in hidden:
        book.active.row_dimensions[row].hidden = True
    book.save(raw)
    with zipfile.ZipFile(raw) as old, zipfile.ZipFile(edited, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(*edit))
    return edited.getvalue()


@pytest.mark.parametrize(("cell", "words"), [("=A2&1", "no saved value"), ("#N/A", "error value")])
def test_a_failed_formula_is_no_label(cli, cell, words):
    run = read(cli, LIST, workbook([["city"], ["Oslo"], [cell]]), "d.xlsx")[1]
    assert run.code == 2
    assert "row 3" in run.err and words in run.err


def test_a_saved_empty_result_is_an_empty_cell(cli):
    rows = [["city", "cost"], ["Oslo", '=""'], ["Bern", 7]]
    assert read(cli, COSTS % "default 1", workbook(rows), "d.xlsx")[1].code == 2
    saved = workbook(rows, edit=(b'<c r="B2">', b'<c r="B2" t="str">'))
    assert read(cli, COSTS % "default 1", saved, "d.xlsx")[0] == {"Oslo": 1, "Bern": 7}


def test_merged_cells_and_hidden_rows(cli):
    rows = [["Costs"], ["plant", "week", "cost"], [1, 1, 5], [None, 2], [2, 1, 21], [None, 2, 22]]
    book = workbook(rows, ["A1:C1", "A3:A4", "A5:A6", "C3:C4"], [5])
    found, run = read(cli, PAIRS % (*NUMBERED, "default 0"), book, "d.xlsx")
    assert found == SQUARE | {(1, 1): 5, (1, 2): 5}
    assert "row 5 is hidden" in run.err


def random_case(rng):
    """A model, a file in a random layout, and the values that were written."""
    pools = [["A", "B", "C", "S"], [1, 2, 3, 4], [0, 1, 2, 3], ["Oslo", "New York", "NA", "cost"], [1000, 2000, 1, 2]]
    axes = [rng.sample(rng.choice(pools), rng.randint(2, 4)) for _ in range(rng.randint(1, 2))]
    keys = [(i,) for i in axes[0]] if len(axes) == 1 else [(i, j) for i in axes[0] for j in axes[1]]
    values = {
        key: rng.choice([None, rng.randint(0, 3), rng.randint(1000, 9999), rng.randint(1, 99) / 4]) for key in keys
    }
    values[keys[0]] = 2.5  # the one cell that shows the decimal mark
    delimiter = rng.choice([",", ";", "\t", "xlsx"])
    marks = str.maketrans(".,", ",.") if delimiter in ";\t" and rng.random() < 0.5 else {}
    grouping = rng.choice(["", ","])

    def cell(x):
        if x is None:
            return rng.choice(["", "NA", "#N/A", "-"])
        if delimiter == "xlsx" or isinstance(x, str):
            return x
        return format(x, grouping).translate(marks)

    indices = ["plant", "week"][: len(axes)]
    if len(axes) == 2 and rng.random() < 0.4:
        turn = rng.choice([1, -1])
        down, across = axes[::turn]
        header = [indices[::turn][0], *across]
        body = [[i, *(values[(i, j)[::turn]] for j in across)] for i in down]
    else:
        order = rng.sample(range(len(axes) + 2), len(axes) + 2)
        header = [[*indices, "cost", "note"][at] for at in order]
        body = [[[*key, value, rng.choice(["", "S", "cost"])][at] for at in order] for key, value in values.items()]
    rng.shuffle(body)
    if rng.random() < 0.4:
        header, body = ["", *header], [[n, *row] for n, row in enumerate(body, rng.randint(0, 1))]
    title = rng.choice([[], [], [["Costs"]], [["Costs in 2025"], []], [[], ["Costs"], ["in euros"], []]])
    rows = [*title, *([cell(x) for x in row] for row in [header, *body])]
    lines = (delimiter.join(f'"{x}"' if delimiter in x else x for x in row) for row in rows)
    content = workbook(rows) if delimiter == "xlsx" else "\n".join(lines)
    domain = ", ".join(f"{index} in {{{str(axis)[1:-1]}}}" for index, axis in zip(indices, axes, strict=True))
    each = f"cost[{', '.join(indices)}]"
    model = f'param cost[{domain}] from "d.csv" default -1; var x[{domain}] in [{each}, {each}];'.replace("'", '"')
    return model, content, {key if key[1:] else key[0]: -1 if x is None else x for key, x in values.items()}


def test_random_layouts(cli):
    right, cases = 0, 200
    for seed in range(cases):
        model, content, expected = random_case(random.Random(seed))
        found, run = read(cli, model, content, "d.csv" if isinstance(content, str) else "d.xlsx")
        assert found == expected or ": d." in run.err, (seed, content)
        right += found == expected
    assert right >= 0.97 * cases
