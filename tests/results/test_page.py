"""The HTML report, and the pictures in it."""

import logging
import os
import re
import shutil
import subprocess
import sys
import warnings
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from helpers import MODELS, solve

import rocc
from rocc.algorithms import rewrites
from rocc.algorithms.answer import Bracket, DualBound, Progress
from rocc.api.result import Result

LABELS = ["<script>alert(1)</script>", "<img src=x>", "$a^$ & $b$", "東京", "القاهرة", "दिल्ली", "_x"]
STAGED = """
set Sites;
random d[1..3] ~ uniform(1, 2);
recourse make[s in Sites, t in 1..3] >= 0, observes(d[u] for u in 1..t);
subject to met[s in Sites, t in 1..3]: make[s, t] >= t * d[t];
minimize cost: E(sum(make[s, t] for s in Sites for t in 1..3));
"""


class Page(HTMLParser):
    """The tags and attributes of a page, the text in each kind of tag, and its tables."""

    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.texts, self.rows = [], [], {}, []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes
        self.rows += [[]] * (tag == "tr")

    def handle_data(self, data):
        if data.strip():
            self.texts.setdefault(self.tags[-1], []).append(data)
            if self.tags[-1] in ("th", "td"):
                self.rows[-1].append(data)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("pages") / "report.html"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        solve(STAGED, Sites=LABELS[::-1]).save(path)
    return path


def test_it_is_one_file_that_loads_nothing(saved):
    text = saved.read_text("utf-8")
    page = Page(text)
    assert not {"script", "img", "iframe", "object"} & set(page.tags)
    assert {value[:1] for name, value in page.attributes if name.endswith(("href", "src")) and value != "data:,"} == {
        "#"
    }
    assert not re.search(r"https?:|@import|url\((?!#)", text)


def test_labels_stay_text_in_tables_and_pictures(saved):
    page = Page(saved.read_text("utf-8"))
    assert set(LABELS) <= set(page.texts["th"])
    assert {f'make["{label}", ·]' for label in LABELS[1:]} <= set(page.texts["text"])


def test_it_has_the_pictures_that_suit_the_model(saved):
    page = Page(saved.read_text("utf-8"))
    assert page.texts["h2"] == ["Rules", "Binding constraints and prices", "Simulation"]
    assert (page.tags.count("svg"), "5% to 95% of outcomes" in page.texts["text"]) == (2, True)
    assert "svg" not in Page(solve("var x >= 1; minimize f: x;")._repr_html_()).tags


@pytest.mark.skipif(not (BROWSER := shutil.which("chromium") or shutil.which("google-chrome")), reason="no browser")
def test_a_browser_reads_it_the_same(saved, tmp_path):
    flags = "--headless --disable-gpu --no-first-run --disable-background-networking --disable-component-update"
    flags += " --disable-sync --disable-quic --dump-dom" + " --no-sandbox" * (getattr(os, "geteuid", lambda: 1)() == 0)
    command = [BROWSER, *flags.split(), f"--user-data-dir={tmp_path}", saved.as_uri()]
    built = Page(subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout)
    assert built.rows == Page(saved.read_text("utf-8")).rows != []
    assert "script" not in built.tags


def test_binding_constraints_are_found_without_prices_too(cli):
    text = """random z in [-1, 1]; var x integer; var y;
        subject to tight: x + z <= 4; subject to loose: x + z <= 9; subject to cap: y <= 2; maximize f: x + 3 * y + z;"""
    assert cli("solve", "m.rom", "-o", "r.html", "--verify", files={"m.rom": text}).code == 0
    page = Page(Path("r.html").read_text("utf-8"))
    assert page.rows[2:] == [["constraint"], ["tight"], ["cap"], ["factor", "worst", "centre"], ["z", "-1", "0"]]
    assert "Verification" in page.texts["h2"] and "1 constraint with room to spare" in " ".join(page.texts["p"])
    cli("solve", "m.rom", "-o", "r.html", files={"m.rom": text.replace(" integer", "")})
    assert Page(Path("r.html").read_text("utf-8")).rows[3:5] == [["tight", "1"], ["cap", "3"]]


def test_an_infeasible_model_gets_its_diagnosis():
    result = rocc.loads("var x >= 2; subject to most: x <= 1;").solve()
    assert "most (line 1)" in Page(result._repr_html_()).texts["pre"][0]


def test_a_bracket_shows_with_its_narrowing_and_its_worst_case():
    model = rocc.load(MODELS / "newsvendor.rom")
    solved = model.solve().solved
    history = [Progress(0.1, "first", 170.0, None), Progress(0.2, "second", 175.0, 176.0)]
    worst = rewrites.listed(np.array([[1, 88.0], [1, 108]]), np.array([0.4, 0.6]))
    found = {
        "bracket": Bracket(175, 176, 1 / 176, history=history),
        "dual_bound": DualBound(176, "two points", worst, True),
    }
    page = Page(Result(replace(solved, answer=replace(solved.answer, **found)), model.elaborated)._repr_html_())
    assert any("175" in text and "176" in text for text in page.texts["dd"])
    assert {"first, 0.10 s", "second, 0.20 s"} <= set(page.texts["text"])
    assert page.rows[-2:] == [["weight", "0.4", "0.6"], ["demand", "88", "108"]]


def test_without_matplotlib_it_has_no_pictures(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    solve(STAGED, Sites=["a"]).save(tmp_path / "r.html")
    page = Page((tmp_path / "r.html").read_text("utf-8"))
    assert ("svg" in page.tags, "matplotlib" in page.texts["p"][-1]) == (False, True)


@pytest.mark.parametrize("ending", ["png", "pdf", "svg"])
def test_a_plot_takes_any_script_without_warnings(tmp_path, caplog, ending):
    model = rocc.loads('param 場所 = "a"; param _k = 1; var x >= _k + (if 場所 == "" then 1 else 0); minimize 費用: x;')
    with warnings.catch_warnings(), caplog.at_level(logging.WARNING):
        warnings.simplefilter("error")
        figure = rocc.sweep(model, _k=[1, 2], 場所=[*LABELS, "\U000f0000"]).plot(tmp_path / f"p.{ending}")
        figure.savefig(tmp_path / "again.png", bbox_inches="tight")
    assert [record.message[:23] for record in caplog.records] == ["note: no installed font"] * (ending != "svg")
    assert ending != "svg" or "場所 = $a^$ &amp; $b$" in (tmp_path / "p.svg").read_text("utf-8")
