"""A file as people save it gives the same result as a clean one."""

import datetime
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import solve

import rocc

MODEL = 'set I from "d.csv"; param p[I] from "d.csv"; var x[i in I] in [p[i], p[i]];'
CLEAN = "item,p\nKöln,1234.5\n7,0.25\n"
EXPECTED = [["Köln", 1234.5], [7, 0.25]]
SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "Windows code page": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "decimal commas": "item;p\nKöln;1.234,5\n7;0,25\n",
    "thousands and per cent": 'item,p\nKöln,"1,234.5"\n7,25%\n',
    "spaces in numbers": "item;p\nKöln;1\u202f234,5 €\n7;25 %\n",
    "quotes, spaces and case": '" Item ", P \n"Köln" , "1234.5"\n 7 ,0.25',
    "empty rows and columns": "\n,item,p,\n,,,\n,Köln,1234.5,\n\n,7,0.25,\n,,,\n",
    "a title": "Prices for 2025\n\n" + CLEAN,
    "a title with a comma": "Prices, 2025\n" + CLEAN.replace("item", "i"),
    "a padded title": "Prices,\n" + CLEAN,
    "a stated separator": "sep=;\nitem;p\nKöln;1234.5\n7;0.25\n",
    "a key with a fraction": CLEAN.replace("7,", "7.0,"),
}


def values(cli, model, files, *flags):
    run = cli("solve", "m.rom", "--json", *flags, files={"m.rom": model, **files})
    assert run.code == 0, run.err
    return run.json["variables"]["x"]


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms(cli, form):
    assert values(cli, MODEL, {"d.csv": SAVED[form]}) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_a_model_file_in_any_encoding(cli, encoding, end):
    assert values(cli, f'# café{end}var x[{{"é"}}] in [2, 2];{end}'.encode(encoding), {}) == [["é", 2]]


def test_pasted_typography():
    assert solve("var x[{“a”}];\u00a0subject to c: −3 ≤ x[“a”] ≤ 2 × 4; minimize f: x[“a”];").objective == -3


GRID = 'set I = {"a", "b"}; set J = 1..2; param p[I, J] %s; var x[i in I, j in J] in [p[i, j], p[i, j]];'
CELLS = [["a", 1, 1], ["a", 2, 2], ["b", 1, 0], ["b", 2, 4]]


@pytest.mark.parametrize("text", ["i,j,p\nb,2,4\na,1,1\na,2,2\n", ",2,1\nb,4,\na,2,1\n", "i\t1\t2\na\t1\t2\nb\t0\t4"])
def test_long_and_matrix_layouts(cli, text):
    assert values(cli, GRID % 'from "d.csv" default 0', {"d.csv": text}) == CELLS


@pytest.mark.parametrize("given", [CELLS, {"a": {"1": 1, "2": 2}, "b": {"2": 4}}])
def test_json_rows_and_objects(cli, given):
    assert values(cli, GRID % "default 0", {"d.json": json.dumps({"p": given})}, "--data", "d.json") == CELLS


@pytest.mark.parametrize(
    "given",
    [
        np.array([[1, 2], [0, 4]]),
        [[1, 2], [0, 4]],
        {("a", 1): 1, ("a", 2): 2, ("b", 2): 4},
        pd.DataFrame([[4, 0], [2, 1]], index=["b", "a"], columns=[2, 1]),
        pd.DataFrame(CELLS[::-1], columns=["i", "j", "p"]),
        pd.DataFrame(CELLS[::-1], columns=["i", "j", "p"]).set_index(["i", "j"])["p"],
    ],
)
def test_python_objects(given):
    assert solve(GRID % "default 0", p=given)["x"] == {(i, j): value for i, j, value in CELLS}


@pytest.mark.parametrize("given", [np.ones(3), np.array([[1, np.nan], [1, 1]]), "text", {("c", 1): 1}, object()])
def test_python_objects_that_do_not_fit(given):
    with pytest.raises(rocc.ModelError, match="'p'"):
        rocc.loads(GRID % "", p=given)


def test_a_workbook_with_sheets_a_title_and_dates(cli, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["something else"])
    page = book.create_sheet("Daily load")
    for row in ["Load"], [], ["Day", "Low", "Peak"], [datetime.datetime(2025, 2, 1), 1, 2.5], ["2025-02-02", 3, "4"]:
        page.append(row)
    book.save(tmp_path / "d.xlsx")
    source = 'from "d.xlsx" sheet "Daily load"'
    model = f'set I {source}; param p[I] {source} column "peak"; var x[i in I] in [p[i], p[i]];'
    assert values(cli, model, {}) == [["2025-02-01", 2.5], ["2025-02-02", 4]]


def test_dates_match_across_spellings(cli):
    model = 'set I = {"2025-02-01", "2025-02-13"}; param p[I] from "d.csv"; var x[i in I] in [p[i], p[i]];'
    assert values(cli, model, {"d.csv": "day,p\n13/02/2025,2\n01/02/2025,1\n"}) == [
        ["2025-02-01", 1],
        ["2025-02-13", 2],
    ]


def test_a_stated_decimal_mark_settles_it(cli):
    model = MODEL.replace('"d.csv"; var', '"d.csv" decimal ","; var')
    assert values(cli, model, {"d.csv": "item;p\na;1.234\n"}) == [["a", 1234]]


def test_paths_are_relative_to_the_model(cli, tmp_path):
    (tmp_path / "far").mkdir()
    run = cli("solve", "far/m.rom", "--json", files={"far/m.rom": MODEL, "far/d.csv": CLEAN, "d.csv": "item,p\nx,1"})
    assert run.json["variables"]["x"] == EXPECTED


def test_a_matrix_header_in_another_case(cli):
    model = GRID.replace("1..2", '{"north"}') % 'from "d.csv"'
    assert values(cli, model, {"d.csv": "i,NORTH\na,1\nb,2"}) == [["a", "north", 1], ["b", "north", 2]]


def test_a_row_of_totals_is_pointed_out(cli):
    assert (
        "row 4: 'Total' is taken for a member"
        in cli("check", "m.rom", files={"m.rom": MODEL, "d.csv": CLEAN + "Total,1234.75"}).err
    )
