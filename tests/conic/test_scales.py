"""Numbers so large or small that a solver's tolerance would hide a wrong answer."""

import numpy as np
import pytest
from helpers import optimum, solve

import rocc


@pytest.mark.parametrize("size", [1e2, 5e4, 1e6, 1e8])
def test_large_squares(size):
    assert optimum(f"var x; maximize f: {size} * x - x^2;") == pytest.approx(size**2 / 4)
    assert optimum(f"var x; subject to c: x^2 <= {size**2}; maximize f: x;") == pytest.approx(size)
    assert optimum(f"var x >= {size}; minimize f: x^2;") == pytest.approx(size**2)
    assert optimum(f"var x <= {size**2}; maximize f: sqrt(x);") == pytest.approx(size)


@pytest.mark.parametrize("solver", ["scip", "outer"])
def test_a_large_square_of_an_integer(solver):
    assert solve("var x integer; maximize f: 50000 * x - x^2;", solver).objective == pytest.approx(25000**2)


@pytest.mark.parametrize("least", [15, 25, 40])
def test_a_large_exponential_is_not_called_infeasible(least):
    assert optimum(f"var x >= {least}; minimize f: exp(x);") == pytest.approx(np.exp(least), rel=1e-5)


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("var x >= 25; subject to c: exp(x) <= 5;", "infeasible"),
        ("var x >= 2; subject to c: x <= 1; minimize f: x^2 + exp(x);", "infeasible"),
        ("var x >= 1e5; subject to c: x^2 <= 1e9;", "infeasible"),
        ("var x; var y; subject to c: x^2 <= y; maximize f: y;", "unbounded"),
        ("var x; var y; subject to c: exp(x) <= y; maximize f: y;", "unbounded"),
    ],
)
def test_true_certificates_still_count(text, status):
    assert rocc.loads(text).solve().status == status


@pytest.mark.parametrize("bound", [1e2, 2e6, 1e9])
def test_a_big_m_buys_no_scenario(bound):
    text = f"random d ~ discrete([1, 2, 3, 4]); var x in [-{bound}, {bound}]; maximize p: P(d - 0.6 <= x <= d + 0.6);"
    assert optimum(text) == pytest.approx(0.5)


@pytest.mark.parametrize(
    "facts",
    [
        "1e6 <= z <= 1e6 + 1; z[1] + z[2] >= 2e6 + 2.01;",
        "-1e9 <= z <= 1e9; z[1] + z[2] >= 1; z[1] + z[2] <= 0.99;",
        "-1e7 <= z <= 1e7; norm2(z[1] + z[2], z[2]) <= 1; z[1] + z[2] >= 1.01;",
    ],
)
def test_an_empty_set_among_large_numbers(facts):
    with pytest.raises(rocc.ModelError, match="support is empty"):
        rocc.loads(f"random z[1..2]; ambiguity {{ {facts} }} minimize f: z[1];")


@pytest.mark.parametrize("box", [1e1, 1e5, 1e9])
@pytest.mark.parametrize("radius", [1, 1e-3])
def test_a_loose_box_around_a_small_set(box, radius):
    head = f"random z[1..2] in [-{box}, {box}]; var x; minimize f: x;"
    facts = f"norm2(z[1] + z[2], z[2]) <= {radius};"
    assert optimum(f"{head} ambiguity {{ {facts} }} subject to c: x >= z[1];") == pytest.approx(
        2**0.5 * radius, rel=1e-5
    )
    named = f"{head} uncertainty U {{ {facts} }} subject to c: x >= z[1] over U;"
    assert optimum(named) == pytest.approx(2**0.5 * radius, rel=1e-5)


@pytest.mark.parametrize("size", [1e-5, 1, 1e5])
def test_a_quadratic_support_with_a_linear_term(size):
    text = f"random z; ambiguity {{ z^2 + {size} * z <= {2 * size**2}; }} minimize f: z / {size};"
    assert optimum(text) == pytest.approx(1, rel=1e-5)


def test_tiny_targets_are_not_taken_as_met():
    text = "random z in [-1, 1]; ambiguity { E(z) == 0; } var x in [0, 0.5]; maximize a: SMOS(1e-9 * z <= 1e-9 * x);"
    assert optimum(text) == pytest.approx(1 / 3)
