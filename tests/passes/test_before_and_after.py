"""What each pass does to a small model: its text, the IR before the pass, and the IR after it."""

from helpers import shown

import rocc
from rocc.reformulation import compiler

STAGES = ["elaborate", *(step.__name__ for step in compiler.PASSES)]


def check(name, model, before, after):
    loaded = rocc.loads(model)
    assert str(loaded.explain(after=STAGES[STAGES.index(name) - 1])) == shown(before)
    assert str(loaded.explain(after=name)) == shown(after)


def test_every_pass_is_shown():
    assert [name for name in STAGES[1:] if f"test_{name}" not in globals()] == []


def test_resolve():
    check(
        "resolve",
        model="""
        random d ~ discrete([1, 3], [0.25, 0.75]); option rule = scenario;
        minimize f: E(d);
        """,
        before="""
        minimize f: E(d)
        """,
        after="""
        scenario of weight 0.25: d = 1
        scenario of weight 0.75: d = 3
        minimize f: E(d)
        """,
    )


def test_bonferroni():
    check(
        "bonferroni",
        model="""
        random z in [0, 1]; var x; var y;
        subject to c: P(z <= x, 1 - z <= y) >= 0.9;
        """,
        before="""
        subject to c: P(-x + z <= 0, ...) >= 0.9
        subject to c: P(1 - y - z <= 0, ...) >= 0.9
        """,
        after="""
        subject to c: P(-x + z <= 0) >= 0.95
        subject to c: P(1 - y - z <= 0) >= 0.95
        """,
    )


def test_unfold():
    check(
        "unfold",
        model="""
        random z in [0, 1]; var x;
        subject to c: max(z, 1 - 2 * z) <= x;
        """,
        before="""
        subject to c: -x + max(z, 1 - 2 * z) <= 0
        """,
        after="""
        subject to c: -x + z <= 0
        subject to c: 1 - x - 2 * z <= 0
        """,
    )


def test_standardise():
    check(
        "standardise",
        model="""
        random d in [80, 120]; var x;
        subject to c: d <= x;
        """,
        before="""
        subject to c: -x + d <= 0
        """,
        after="""
        random d = 100 + 16 * d'
        subject to c: 100 - x + 16 * d' <= 0
        """,
    )


def test_deflect():
    check(
        "deflect",
        model="""
        random z in [-1, 1]; ambiguity { E(z) == 0; }
        recourse y; subject to c: y >= z;
        minimize f: E(3 * y);
        """,
        before="""
        subject to c: -y + z <= 0
        minimize f: E(3 * y)
        """,
        after="""
        recourse y = y + max(0, -y + z)
        minimize f: E(3 * y + 3 * max(0, -y + z))
        """,
    )


def test_linear_rule():
    check(
        "linear_rule",
        model="""
        random z[1..2] in [-1, 1]; recourse y observes(z[1]);
        subject to c: y >= z[1] + z[2];
        """,
        before="""
        subject to c: -y + z[1] + z[2] <= 0
        """,
        after="""
        recourse y = y.0 + z[1] * y.1
        subject to c: -y.0 + z[1] - z[1] * y.1 + z[2] <= 0
        """,
    )


def test_lift():
    check(
        "lift",
        model="""
        random z in [-1, 1]; ambiguity { E(z^2) <= 0.25; } var k >= 0;
        subject to c: z <= 0.5 + k * abs(z);
        minimize f: k + E(max(z, 0));
        """,
        before="""
        subject to c: -0.5 - times(k, max(z, -z)) + z <= 0
        minimize f: k + E(max(z, 0))
        """,
        after="""
        random term[0] >= max(z, -z)
        random term[1] >= square(2 * z)
        subject to c: -0.5 + z - term[0] * k <= 0
        minimize f: k + E(max(z, 0))
        """,
    )


def test_scenario_rule():
    check(
        "scenario_rule",
        model="""
        random d ~ discrete([1, 3]); option rule = scenario;
        recourse y >= 0; subject to c: y >= d;
        """,
        before="""
        scenario of weight 0.5: d = 1
        scenario of weight 0.5: d = 3
        subject to y: -y <= 0
        subject to c: -y + d <= 0
        """,
        after="""
        scenario of weight 0.5: d = 1
        scenario of weight 0.5: d = 3
        recourse: one value for each node of 2 scenarios
        subject to c: -y + d <= 0
        """,
    )
