"""The text report says what a planner needs, and what it says is true."""

import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import MODELS, shown, solve

import rocc
from rocc.api.result import Result
from rocc.plans.policies.base import Policy
from rocc.plans.policies.tabular import WaitAndSee
from rocc.reporting.results import ranges

TREE = """
set S = {"up-up", "up-down", "down-up", "down-down"};
param w[S] = [3, 1, 2, 4];
param H[S, 1..2] = [[120, 130], [120, 90], [80, 110], [80, 70]];
random d[1..2];
ambiguity { scenarios s in S weight w[s] { d[t] == H[s, t] for t in 1..2; } }
recourse buy[t in 1..3] >= 0, observes(d[s] for s in 1..t-1);
subject to met[t in 1..2]: buy[t + 1] >= d[t];
minimize cost: E(sum(buy[t] for t in 1..3));
option rule = scenario;
"""


def chapter(result, title, whole=False):
    """Its lines, without the indent."""
    text = re.split(r"\n\n(?=\S)", result.text(whole).split(f"\n{title}\n")[1])[0]
    return "\n".join(line[2:] for line in text.splitlines())


def test_two_indices_make_a_matrix():
    text = 'var x[p in {"b", "a"}, t in 1..3 if t > 1 or p == "a"] in [t, t];'
    assert chapter(solve(text), "Decisions") == shown("""
        x  1  2  3
        b     2  3
        a  1  2  3
    """)


def test_both_sides_of_a_square_matrix_have_one_order():
    text = 'set N = {"c", "a", "b"}; param v[N] = [1, 2, 3]; var x[i in N, j in N if i != j] in [v[j], v[j]];'
    assert chapter(solve(text), "Decisions") == shown("""
        x  c  a  b
        c     2  3
        a  1     3
        b  1  2
    """)


def test_a_wide_matrix_goes_on_below():
    lines = chapter(solve("var x[i in 1..2, t in 1..24] in [1000.5 * t, 1000.5 * t];"), "Decisions").splitlines()
    assert max(map(len, lines)) <= 100
    assert [word for line in lines if line.startswith("x") for word in line.split()[1:]] == [
        str(t) for t in range(1, 25)
    ]


def test_a_shortened_list_keeps_the_largest():
    result = solve("param v[i in 1..100] = if i % 2 == 0 then i else -i; var x[i in 1..100] in [v[i], v[i]];")
    *rows, rest = chapter(result, "Decisions").splitlines()
    assert [row.split()[0] for row in rows] == [f"x[{i}]" for i in range(77, 101)]
    assert "76 more, none above 76" in rest
    assert len(chapter(result, "Decisions", whole=True).splitlines()) == 100


def test_a_shortened_matrix_keeps_the_largest():
    text = "param v[i in 1..50, j in 1..50] = if i == 40 and j == 45 then -999 else 1; var x[i in 1..50, j in 1..50] in [v[i, j], v[i, j]];"
    lines = chapter(solve(text), "Decisions").splitlines()
    assert (lines[0].split()[-1], lines[-2].split()[0], lines[-2].split()[-1]) == ("45", "40", "-999")
    assert "24 of 50 rows and 12 of 50 columns" in lines[-1]


def test_a_large_matrix_with_few_entries_is_a_list():
    text = "param v[i in 1..40, j in 1..40] = if i + j == 41 and i <= 20 then 1 else 0; var x[i in 1..40, j in 1..40] in [v[i, j], v[i, j]];"
    *rows, rest = chapter(solve(text), "Decisions").splitlines()
    assert (len(rows), rows[0].split(), rest.endswith("1,580 more: all 0")) == (20, ["x[1,", "40]", "1"], True)


def test_a_rule_shows_its_centre_and_range_and_then_its_deviations():
    text = "random d[1..2] in [90, 110]; recourse y; subject to c: y == 7 + 2 * d[1] - d[2]; minimize f: y;"
    assert chapter(solve(text), "Rules") == shown("""
        The centre is d[1] = 100, d[2] = 100. Ranges are over the support.

           centre  least  most
        y     107     77   137

        y = 107 + 2 * (d[1] - 100) - (d[2] - 100)
    """)


@pytest.mark.parametrize(
    ("facts", "least", "most"),
    [
        ("random z[1..2] in [-1, 1]; ambiguity { norm1(z) <= 1.5; }", -5.5, 5.5),
        ("random z[1..2]; ambiguity { norm2(z) <= 2; }", -10, 10),
        ("random z[1..2] in [0, 1]; ambiguity { z[1] + z[2] <= 0.5; }", 0, 2),
        ("random z[1..2] in [0, 1]; ambiguity { z[1] - z[2] >= 0.5; z[1] + z[2] == 1; }", 3, 3.25),
        ("random z[1..2]; uncertainty U { norm2(z) <= 1; }", -5, 5),
        ("random z[1..2] >= 1;", 7, np.inf),
        ("random z[1..2]; ambiguity { scenarios s in 1..2 { z[1] == s; z[2] == -s; } }", -2, -1),
    ],
)
def test_a_range_is_over_the_set_itself(facts, least, most):
    row = solve(facts + "let e = 3 * z[1] + 4 * z[2];").frame("e").iloc[0]
    assert (row["least"], row["most"]) == pytest.approx((least, most), abs=1e-7)
    assert least - 1e-7 <= row["centre"] <= most + 1e-7


def test_the_centre_of_a_simplex_is_its_middle():
    result = solve("random z[1..3] >= 0; ambiguity { sum(z[i] for i in 1..3) == 1; } let e[i in 1..3] = z[i];")
    assert result.frame("e")["centre"].tolist() == pytest.approx([1 / 3] * 3, abs=1e-6)


def test_what_is_left_of_large_terms_is_not_shown_as_0():
    result = solve("random d in [1e9 + 1, 1e9 + 3]; let e = d - 1e9;")
    assert re.search(r"^e +2 +1 +3$", chapter(result, "Expressions"), re.M)


def test_a_range_that_is_only_a_bound_is_marked(monkeypatch):
    result = solve("random z[1..2] in [-1, 1]; ambiguity { norm1(z) <= 1; } let e = z[1] + z[2];")
    assert re.search(r"^e +0 +-1 +1$", chapter(result, "Expressions"), re.M)
    monkeypatch.setattr(ranges, "_WORK", 0)
    assert re.search(r"^e +0 +-2 +2 +\*\n\n\* It stays within", chapter(result, "Expressions"), re.M)


@pytest.mark.parametrize(
    ("name", "family", "low", "high"),
    [("newsvendor", "sold", 0, 200), ("transshipment", "ship", 0, 200), ("consumption", "spent", 0, 20)],
)
def test_the_printed_formulas_and_ranges_hold_at_any_outcome(name, family, low, high):
    result = rocc.load(MODELS / f"{name}.rom").solve()
    formulas = dict(re.findall(r"^  (\w+(?:\[[\d, ]+\])?) = (.*)", re.sub(r"\n {6}", " ", result.text(True)), re.M))
    frame, count = result.frame(family), result.solved.model.ambiguity.count - 1
    for draw in np.random.default_rng(0).uniform(low, high, (20, count)):
        names = {"demand": draw[0] if count == 1 else dict(enumerate(draw, 1))}
        names["deflection"] = {int(k[11:-1]): eval(v, names) for k, v in formulas.items() if k.startswith("deflection")}
        values = result[family](demand=draw)
        values = {family: values} if count == 1 else {f"{family}[{str(k).strip('()')}]": v for k, v in values.items()}
        printed = [eval(formulas[key], names) if key in formulas else 0 for key in values]
        assert printed == pytest.approx(list(values.values()), abs=1e-3)
        assert ((frame["least"] - 1e-3 <= printed) & (frame["most"] + 1e-3 >= printed)).all()


def test_deflections_that_are_always_0_are_left_out():
    result = rocc.load(MODELS / "consumption.rom").solve()
    assert len(result.to_dict()["deflections"]) == 5
    assert len(set(re.findall(r"deflection\[\d+\]", result.text(whole=True)))) == 3
    assert "max(0, 0)" not in str(rocc.load(MODELS / "transshipment.rom").solve())


def test_scenarios_that_share_a_decision_share_a_row():
    assert chapter(solve(TREE), "Rules") == shown("""
        Means and ranges are over 4 scenarios.

                mean  least  most
        buy[1]     0      0     0
        buy[2]    96     80   120
        buy[3]    98     70   130

        scenario            weight  d[1]  buy[2]
        up-up, up-down         0.4   120     120
        down-up, down-down     0.6    80      80

        scenario   weight  d[1]  d[2]  buy[3]
        up-up         0.3   120   130     130
        up-down       0.1   120    90      90
        down-up       0.2    80   110     110
        down-down     0.4    80    70      70
    """)


def test_of_many_scenarios_the_heaviest_and_the_largest_show():
    text = "random d; ambiguity { scenarios s in 1..500 { d == s; } } recourse y >= max(d - 400, 0); minimize f: E(y);"
    lines = chapter(solve(text), "Rules").splitlines()
    assert lines[6].split() == ["1,", "2,", "3", "and", "397", "more", "0.8", "0"]
    assert (lines[-2].split(), lines[-1].split(":")[0]) == (
        ["500", "0.002", "500", "100"],
        "89 more scenarios, of weight 0.178",
    )


def changed(result, **changes):
    return Result(replace(result.solved, answer=replace(result.solved.answer, **changes)), result._elaborated)  # noqa: SLF001


def test_listed_outcomes_have_no_weights_and_rays_do_not_show():
    text = "random d; ambiguity { scenarios s in 1..3 { d == s^2; } } recourse y >= d; minimize f: E(y);"
    result = solve(text)
    plan = result.solved.plan
    scenarios = plan.policy.scenarios._replace(values=np.array([[1.0, 1], [1, 4], [0, 9]]))
    policy = WaitAndSee(plan.policy.recourse, scenarios, plan.policy.values, lambda z: z[1:])
    report = chapter(changed(result, plan=plan._replace(policy=policy)), "Rules")
    assert ("2 listed outcomes" in " ".join(report.split()), "weight" in report) == (True, False)
    assert report.splitlines()[-1].split() == ["y", "4.66667", "1", "4"]


def test_another_kind_of_policy_describes_itself():
    class Doubling(Policy):
        kind = "doubling"

        def __call__(self, z):
            return 2 * z[1:]

        def magnitude(self, factors):
            return 2 * factors[1:]

        def lines(self, describe):
            return [f"{describe(1)} is twice {describe(0)}"]

    result = solve("random d in [1, 3]; recourse y >= d; minimize f: y;")
    lines = chapter(changed(result, plan=result.solved.plan._replace(policy=Doubling())), "Rules").splitlines()
    assert (lines[2].split()[:2], lines[-1]) == (["y", "4"], "y is twice d")


def test_every_objective_shows():
    result = changed(solve("var x in [1, 2]; minimize cost: x;"), objectives={"cost": 1.0, "waste": 7.5})
    assert re.search(r"objective +cost = 1\nthen +waste = 7.5\n", str(result))
    assert result["waste"] == 7.5


@pytest.mark.parametrize(
    ("text", "factor", "why"),
    [
        ("random d[1..3] in [0, 1]; var x; subject to even: x == d[2];", "d[2]", "no recourse"),
        (
            "random d[1..3] in [0, 1]; recourse y observes(d[1], d[3]); subject to even: y == sum(d[i] for i in 1..3);",
            "d[2]",
            "observes",
        ),
        (
            "random a in [0, 1]; random b; recourse up >= 0; recourse down >= 0; option rule = linear; subject to even: up - down == a + b;",
            "b",
            "no linear rule",
        ),
        (
            "random d[1..2] in [0, 1]; recourse y <= 1.6; subject to even: y == d[1] + d[2];",
            "d[2]",
            "together with other factors",
        ),
    ],
)
def test_an_equality_that_no_rule_can_meet_names_the_factor(cli, text, factor, why):
    run = cli("solve", "m.rom", files={"m.rom": text})
    assert run.code == 1
    assert re.search(f"The equality even must hold whatever {re.escape(factor)} is, but .*{why}", run.out)
    assert cli("solve", "m.rom", "--json").json["diagnosis"]["equality"]["factor"] == factor


def test_a_factor_is_not_blamed_for_an_equality_that_never_holds(cli):
    text = "random d in [2, 3]; recourse y <= 1; subject to even: y == d;"
    run = cli("solve", "m.rom", files={"m.rom": text})
    assert (run.code, "even" in run.out, "whatever" in run.out) == (1, True, False)
