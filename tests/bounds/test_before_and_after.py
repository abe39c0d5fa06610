"""What each bound makes of a small model: its text, and the conic program."""

from helpers import shown

import rocc


def check(model, program):
    assert str(rocc.loads(model).explain(after="lower")) == shown(program)


def test_worst_case_in_a_box():
    check(
        model="""
        random z in [-1, 1]; var x;
        minimize f: x * z;
        """,
        program="""
        minimize f.0
        f: -x + f.0 >= 0
        f: x + f.0 >= 0
        """,
    )


def test_worst_case_in_a_ball():
    check(
        model="""
        random z[1..2]; ambiguity { norm2(z) <= 1; } var x[1..2];
        minimize f: x[1] * z[1] + x[2] * z[2];
        """,
        program="""
        minimize f.0
        f: f.0 >= norm2(x[1], x[2])
        """,
    )


def test_support():
    check(
        model="""
        random z in [-1, 1]; ambiguity { E(z) == 0; } var x;
        minimize f: E(max(z - x, 0)) using support;
        """,
        program="""
        minimize f.1 + f.3 + f.5
        f: f.0 + f.2 >= 0
        f: -f.0 + f.2 >= 0
        f: f.1 - f.2 + f.3 >= 0
        f: -1 + f.0 + f.4 >= 0
        f: 1 - f.0 + f.4 >= 0
        f: x + f.1 - f.4 + f.5 >= 0
        f: f.3 >= 0
        f: f.5 >= 0
        """,
    )


def test_covariance():
    check(
        model="""
        random z; ambiguity { E(z) == 0; std(z) <= 1; } var x;
        minimize f: E(max(z - x, 0)) using covariance;
        """,
        program="""
        minimize f.0
        f: x + 2 * f.0 >= norm2(-x, 1)
        """,
    )


def test_deviation():
    check(
        model="""
        random z; ambiguity { E(z) == 0; fdev(z) <= 1; bdev(z) <= 1; } var x;
        minimize f: CVaR(x * z, 0.9) using deviation;
        """,
        program="""
        minimize 2.14597 * f.0
        f: -x + f.0 >= 0
        f: x + f.0 >= 0
        """,
    )


def test_mad():
    check(
        model="""
        random z; ambiguity { E(z) == 0; mad(z) <= 1; } var x;
        minimize f: CVaR(x * z, 0.9);
        """,
        program="""
        minimize 5 * f.0
        f: -x + f.0 >= 0
        f: x + f.0 >= 0
        """,
    )


def test_mgf():
    check(
        model="""
        random z ~ poisson(3); var x;
        minimize f: EVaR(x * z, 0.9);
        """,
        program="""
        minimize 2.30259 * f.0 + 3 * f.1
        f: f.0 >= 0
        f: (x, f.0, f.0 + f.1) in EXP
        """,
    )


def test_extremal():
    check(
        model="""
        random z in [-1, 1]; ambiguity { E(z) == 0; } var x;
        maximize f: CARA(x * z, 2);
        """,
        program="""
        minimize f.0
        f: -0.5 * f.1 - 0.5 * f.2 >= 0
        f: (-x - f.0, 2, 2 + f.1) in EXP
        f: (x - f.0, 2, 2 + f.2) in EXP
        """,
    )


def test_normal():
    check(
        model="""
        random z ~ normal(0, 1); var x;
        subject to c: P(x * z <= 1) >= 0.95;
        """,
        program="""
        minimize 0
        c: -x + c.0 >= 0
        c: x + c.0 >= 0
        c: 1 - 1.64485 * c.0 >= 0
        """,
    )


def test_sdp():
    check(
        model="""
        random z; ambiguity { E(z) == 0; std(z) <= 1; } var x;
        minimize f: E(max(z - x, -z, 0)) using sdp;
        """,
        program="""
        minimize f.0 + f.2
        f: (f.0, -0.707107 + 0.707107 * f.1, x + f.2, 0.707107 + 0.707107 * f.1, 1.41421 * f.3, f.2) in PSD
        f: (f.0, 0.707107 * f.1, f.2) in PSD
        """,
    )
