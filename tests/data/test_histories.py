"""Histories and held-out outcomes as people keep them."""

import io
import itertools
import logging
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import rocc

SHOPS = 'set Shops = {"Paris", "Bern"};'
TOTAL = 'var x; subject to c: x >= sum((if s == "Paris" then 1 else 1000) * sold[d, s] for d in Days for s in Shops); minimize o: x;'
ROWS = [["date", "weekday", "Paris", "Bern", "remark"], ["2025-01-13", "Mon", 100, 10, ""], ["2025-01-14", "Tue", 90, 12, "rain"]]  # fmt: skip
RIGHT = 22_190
ORDERS = SHOPS + 'random demand[Shops] in [0, 200]; var x; minimize o: x; subject to c: x >= demand["Paris"];'
HELD_OUT = pd.DataFrame({"Bern": [10, 12], "Paris": [100, 120]})


def csv(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(saved)
    return saved.getvalue()


def solved(cli, content, days='column "date"', shops=SHOPS, name="h.csv"):
    model = f'set Days from "{name}" {days}; {shops} param sold[Days, Shops] from "{name}"; {TOTAL}'
    return cli("solve", "m.rom", "--json", files={"m.rom": model, name: content})


def test_the_columns_of_a_history_may_stand_in_any_order(cli):
    for order in list(itertools.permutations(range(5)))[::3]:
        text = csv([[row[at] for at in order] for row in ROWS])
        for shops in (SHOPS, 'set Shops from "h.csv" headings;'):
            run = solved(cli, text, shops=shops)
            assert (run.err, run.json["objective"]) == ("", pytest.approx(RIGHT)), text


def test_days_are_the_dates_where_observations_come_first(cli):
    run = solved(cli, csv([[row[2], row[3], row[0]] for row in ROWS]), days="")
    assert (run.json["objective"], "from the column 'date'" in run.err) == (pytest.approx(RIGHT), True)


def test_of_two_columns_of_dates_the_sets_own_labels_the_rows(cli):
    text = "sent,date,Paris,Bern\n2025-01-14,2025-01-13,100,10\n2025-01-13,2025-01-14,90,12\n"
    Path("h.csv").write_text(text)
    model = f'set Days from "h.csv" column "date"; {SHOPS} param sold[Days, Shops] from "h.csv"; minimize o: sold["2025-01-13", "Paris"];'
    assert rocc.loads(model).solve().objective == 100


def test_a_column_of_numbers_that_no_label_heads_is_still_an_error(cli):
    assert '"Oslo"' in solved(cli, "date,Paris,Bern,Oslo\n2025-01-13,100,10,1\n").err


def test_headings_leave_out_what_counts_time_or_adds_up(cli):
    text = "week,Paris,Bern,Total\n1,100,10,110\n2,90,12,102\n"
    run = solved(cli, text, "", 'set Shops from "h.csv" headings;')
    assert (run.json["objective"], "'Total' is left out" in run.err) == (pytest.approx(RIGHT), True)


@pytest.mark.parametrize("word", ["Total", "Average", "mean", "Max", "Std. dev.", "Durchschnitt", "Ø", "Whatever"])
def test_a_summary_among_dates_is_pointed_out_and_can_be_dropped(cli, word):
    text = csv([*ROWS, [word, "", 95, 11, ""]])
    assert f"row 4: '{word}' is taken for a member" in solved(cli, text).err
    run = solved(cli, text, 'column "date" drop summaries')
    assert (run.json["objective"], "1 of 3 rows is dropped" in run.err) == (pytest.approx(RIGHT), True)


def test_a_summary_outside_the_domain_is_left_out(cli):
    model = f'set Days = 1..2; {SHOPS} param sold[Days, Shops] from "h.csv"; {TOTAL}'
    run = cli("solve", "m.rom", "--json", files={"m.rom": model, "h.csv": "day,Paris,Bern\n1,100,10\n2,90,12\nAverage,95,11\n"})  # fmt: skip
    assert (run.json["objective"], "'Average' is left out" in run.err) == (pytest.approx(RIGHT), True)


def test_an_average_year_between_a_good_and_a_bad_one_is_no_summary(cli):
    assert solved(cli, "date,Paris,Bern\ngood,3,1\naverage,2,1\nbad,1,1\n").err == ""


def test_rows_with_gaps_are_dropped_on_request_with_a_count(cli):
    text = csv([*ROWS, ["2025-01-15", "Wed", "", 5, ""], ["2025-01-16", "Thu", 7, "#N/A", ""]])
    refused = solved(cli, text)
    assert (refused.code, "drop gaps" in refused.err, "default 0" in refused.err) == (2, True, False)
    run = solved(cli, text, "drop gaps")
    assert run.json["objective"] == pytest.approx(RIGHT)
    assert "2 of 4 rows are dropped for gaps (rows 4, 5)" in run.json["warnings"][0]


def test_only_the_named_columns_count_for_gaps_and_other_files_follow(cli):
    Path("h.csv").write_text("day,Paris,Oslo\n1,100,\n2,,1\n3,90,1\n")
    Path("w.csv").write_text("day,weight\n1,1\n2,5\n3,2\n")
    model = """set All from "h.csv" drop gaps "Paris"; set Days = {d for d in All}; param weight[Days] from "w.csv";
        param sold[Days] from "h.csv" column "Paris"; minimize o: sum(weight[d] * sold[d] for d in Days);"""
    assert rocc.loads(model).solve().objective == 280


def test_in_a_long_table_a_day_with_a_gap_goes_whole(cli):
    text = "date,shop,sold\n1,Paris,190\n1,Bern,22\n2,Paris,5\n2,Bern,\n"
    assert solved(cli, text, "drop gaps").json["objective"] == pytest.approx(RIGHT)


def test_a_missing_observation_is_not_to_be_taken_for_0(cli):
    run = solved(cli, "date,shop,sold\n1,Paris,190\n1,Bern,22\n2,Paris,5\n")
    assert (run.code, "default" in run.err) == (2, False)


def test_a_second_sheet_is_pointed_out_if_it_holds_a_table(cli):
    assert "'New' holds a table too" in solved(cli, workbook(Old=ROWS, New=ROWS), name="h.xlsx").err
    assert solved(cli, workbook(Sales=ROWS, Notes=[["From the tills"]]), name="h.xlsx").err == ""
    run = solved(cli, workbook(Cover=[["Sales report"]], Sales=ROWS), name="h.xlsx")
    assert (run.code, 'sheet "Sales"' in run.err) == (2, True)


def test_frames_as_pandas_reshapes_them():
    model = f"set Days; {SHOPS} param sold[Days, Shops]; {TOTAL}"
    long = pd.DataFrame({"day": [1, 1, 2, 2], "shop": ["Paris", "Bern"] * 2, "sold": [100, 10, 90, 12]})
    spread = long.set_index(["day", "shop"]).unstack()
    frames = [spread, spread.reset_index(), long.assign(cost=7).pivot(index="day", columns="shop")]
    frames.append(long.pivot_table("sold", "day", "shop", "sum", margins=True))
    for frame in frames:
        assert rocc.loads(model, Days=[1, 2], sold=frame).solve().objective == pytest.approx(RIGHT)
    hourly = pd.DataFrame({"Paris": [100, 90], "Bern": [10, 12]}, pd.date_range("2025-01-01", periods=2, freq="h"))
    assert rocc.loads(model, Days=hourly.index.values, sold=hourly).solve().objective == pytest.approx(RIGHT)


@pytest.mark.parametrize(
    "outcomes",
    [
        HELD_OUT,
        {"demand": HELD_OUT},
        {"Demand": HELD_OUT.rename(columns=str.upper).assign(remark="x")},
        {"demand": HELD_OUT.to_dict("list")},
        {"demand": np.array([[100, 10], [120, 12]])},
        {"demand": pd.DataFrame([[100, 10], [120, 12]])},
        {"Paris": HELD_OUT["Paris"], "Bern": HELD_OUT["Bern"][::-1]},
        pd.concat({"demand": HELD_OUT}, axis=1),
        HELD_OUT.rename(columns="Demand[{}]".format).astype(str),
    ],
)
def test_outcomes_are_matched_by_heading_and_index(outcomes, caplog):
    drawn = rocc.loads(ORDERS).solve().simulate(outcomes=outcomes).frame()
    assert (drawn.iloc[:, :2].to_numpy().tolist(), caplog.text) == ([[100, 10], [120, 12]], "")


@pytest.mark.parametrize(
    ("outcomes", "warning"),
    [
        ({"demand": HELD_OUT.set_axis(["a", "b"], axis=1)}, "taken in their order"),
        (pd.concat([HELD_OUT, HELD_OUT.mean().to_frame("mean").T]), "'mean' is taken for an outcome"),
        ({"Paris": [10, 20, 40, 70], "Bern": [1, 1, 1, 3]}, "is the sum of the rows above"),
        ({"Paris": HELD_OUT["Paris"], "Bern": HELD_OUT["Bern"].set_axis([5, 6])}, "paired by position"),
    ],
)
def test_doubtful_outcomes_get_a_warning(outcomes, warning, caplog):
    with caplog.at_level(logging.WARNING):
        rocc.loads(ORDERS).solve().simulate(outcomes=outcomes)
    assert warning in caplog.text


def test_a_frame_that_names_only_some_labels_is_refused():
    with pytest.raises(rocc.ModelError, match=r'no column for demand\["Paris"\]'):
        rocc.loads(ORDERS).solve().simulate(outcomes={"demand": HELD_OUT.rename(columns={"Paris": "Oslo"})})


def test_a_file_of_outcomes_gets_the_warnings_of_a_data_file(cli):
    files = {"m.rom": ORDERS, "a.csv": csv([*ROWS, ["Total", "", 190, 22, ""]])}
    assert "row 4: 'Total' is taken for an outcome" in cli("simulate", "m.rom", "--outcomes", "a.csv", files=files).err
    run = cli(
        "simulate", "m.rom", "--json", "--outcomes", "a.xlsx", files={"a.xlsx": workbook(Cover=[["x"]], Sales=ROWS)}
    )
    assert (run.err, run.json["draws"]) == ("", 2)


def test_row_numbers_are_no_outcomes(cli):
    files = {"m.rom": "random z in [0, 9]; minimize o: z;", "a.csv": ",other\n0,5\n1,7\n"}
    assert "no column for z" in cli("simulate", "m.rom", "--outcomes", "a.csv", files=files).err


def test_a_label_with_a_carriage_return_stays_in_its_row(cli):
    files = {"m.rom": "set S; var x[S] >= 1; minimize c: sum(x);", "a.json": '{"S": ["North\\rdepot"]}'}
    cli("solve", "m.rom", "--data", "a.json", "-o", "out.csv", files=files)
    assert b'"North\rdepot"' in Path("out.csv").read_bytes()
    assert cli("solve", "m.rom", "--data", "a.json", "--plan", "out.csv", "--json").json["objective"] == 1


def test_a_plan_whose_dates_a_spreadsheet_has_rewritten(cli):
    model = 'var x[d in {"2025-01-02", "2025-02-01", "2025-01-13"}] >= 0; minimize c: x["2025-01-02"];'
    plan = "section;name;index1;value\nvariable;x;01/02/2025;1\nvariable;x;02/01/2025;2,5\nvariable;x;13/01/2025;3\n"
    assert (
        cli("solve", "m.rom", "--plan", "p.csv", "--json", files={"m.rom": model, "p.csv": plan}).json["objective"]
        == 2.5
    )


def test_an_empty_column_is_no_gap_in_every_row(cli):
    run = solved(cli, "date,Paris,Bern,remark\n1,190,22,\n", "drop gaps", 'set Shops from "h.csv" headings;')
    assert (run.json["objective"], "'remark' is left out" in run.err) == (pytest.approx(RIGHT), True)


def test_a_dropped_row_still_shows_the_decimal_mark(cli):
    run = solved(cli, "date\tParis\tBern\n1\t1.200\t1\n2\t2,5\t\n", "drop gaps")
    assert run.json["objective"] == pytest.approx(2200)


def test_an_asset_that_was_listed_late_is_among_the_headings(cli):
    text = "date,Paris,Bern\n" + "".join(f"{day},5,#DIV/0!\n" for day in range(300)) + "300,190,22\n"
    assert solved(cli, text, "drop gaps", 'set Shops from "h.csv" headings;').json["objective"] == pytest.approx(RIGHT)


def test_a_dropped_row_is_read_where_the_domain_has_its_label(cli):
    Path("h.csv").write_text("day,A,B\n1,1,2\n2,,5\n3,3,\n")
    Path("q.csv").write_text("from,a,b,c\na,0,1,2\nb,3,,4\nc,5,6,0\n")
    model = """set DA from "h.csv" drop gaps "A"; set DB from "h.csv" drop gaps "B"; set Days = DA union DB;
        param p[Days] from "h.csv" column "B" default 0; set All from "q.csv"; set Open from "q.csv" drop gaps;
        param q[All, Open] from "q.csv" key "from"; minimize o: sum(p) + 10 * q["a", "c"] + 100 * q["b", "a"];"""
    assert rocc.loads(model).solve().objective == 327


def test_a_dropped_day_hides_no_stranger_in_another_index(cli):
    text = "date,shop,sold\n1,1,5\n1,2,5\n2,1,\n"
    assert "not in the domain" in solved(cli, text, "drop gaps", "set Shops = 1..1;").err


def test_levels_of_headings_and_labelled_rows_are_matched_by_name():
    result = rocc.loads("random d[i in 1..2, j in 1..2] in [0, 99]; minimize o: d[1, 2];").solve()
    long = pd.DataFrame([[0, i, j, 10 * i + j] for i in (1, 2) for j in (1, 2)], columns=[*"tijd"])
    turned = long.pivot(index="t", columns=["j", "i"], values="d")
    for outcomes in ({"d": turned}, turned, long.set_index([*"tij"]).unstack().unstack()):
        assert result.simulate(outcomes=outcomes).frame()["o"].tolist() == [12]
    rows = [row for _, row in HELD_OUT.iterrows()]
    assert rocc.loads(ORDERS).solve().simulate(outcomes={"demand": rows}).frame().iloc[0, 0] == 100


def test_the_columns_of_a_plan_may_stand_in_any_order(cli):
    model = "var x[1..2, 1..2] >= 0; minimize c: x[1, 2];"
    plan = "index,value,index2,index1,name,section\n" + "".join(
        f"0,{i}{j},{j},{i},x,variable\n" for i in "12" for j in "12"
    )
    assert (
        cli("solve", "m.rom", "--plan", "p.csv", "--json", files={"m.rom": model, "p.csv": plan}).json["objective"]
        == 12
    )
