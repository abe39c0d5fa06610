"""Models on which an argument for a bound nearly holds. Each true optimum is a closed form."""

import bracket_models
import numpy as np
import pytest

import rocc

TRAPS = {
    "a large offset": (
        """random z ~ uniform(999999, 1000001); var x; minimize o: E(max(z - x, 3 * (x - z)));""",
        0.75,
    ),
    "a penalty that is not paid": (
        """random z ~ uniform(0, 2); var x; recourse s >= 0; subject to c: x + z <= 5 + s;
        minimize o: E(max(z - x, 3 * (x - z)) + 1e6 * s);""",
        0.75,
    ),
    "a symmetric support that is cut": (
        """random z in [-1, 1]; ambiguity { z <= 0.5; symmetric(z); } var x; subject to c: P(-z <= x) >= 0.9;
        minimize o: x;""",
        0.5,
    ),
    "a symmetry that is not used": (
        """random z in [-1, 1]; random w in [-1, 1]; ambiguity { z + w <= -0.5; symmetric(z); } var x >= 0;
        minimize o: x + E(-z);""",
        0,
    ),
    "a probability, which is not convex": (
        """random z[1..12] ~ uniform(0, 1); var x in [0, 1]; maximize p: P(z[1] >= 0.9 + x);
        option samples = 200;""",
        0.1,
    ),
    "a spread that keeps the mean from its end": (
        """random z[1..2] in [0, 10]; ambiguity { E(z[1] + z[2]) <= 12; std(z) == 3; } var x >= 0;
        minimize o: x - E(z[1] + z[2]);""",
        -2,
    ),
    "a floor that only one law meets": (
        """random z[1..2] in [-10, 10]; ambiguity { E(z) == 0; std(z) <= 1; mad(z) == 1; independent(z); }
        var x >= 1; minimize o: x + E(max(z[1] + z[2] - 4, 0) + 0.01 * (z[1] + z[2]));""",
        1,
    ),
    "corners that cannot happen": (
        """random z in [0, 1]; random w in [0, 1]; ambiguity { E(z + w) <= 0; } var x in [0, 1];
        maximize o: CARA(x - z - w, 0);""",
        1,
    ),
    "a set between the scenarios": (
        """random a; ambiguity { scenarios s in 1..2 { a == 2 * s - 3; } } uncertainty S { -0.5 <= a <= 0.5; }
        var x >= 0; recourse y; subject to c: y >= 1 over S; subject to d: y <= x; minimize o: x;
        option rule = linear;""",
        0,
    ),
    "a set at a cell's mean": (
        """random z[1..12] ~ uniform(-1, 1); uncertainty N { z[i] == 0 for i in 1..12; }
        recourse y >= 0, observes(z[12]); subject to c: y >= 10 over N;
        minimize o: E(y + sum(abs(z[i]) for i in 1..11));""",
        5.5,
    ),
    "a smooth function of a measure": (
        """random z in [0, 1]; ambiguity { E(z) == 0.5; } var x >= 0; recourse y >= 0;
        subject to c: y >= z - x; minimize o: x + exp(E(y));""",
        np.exp(0.5),
    ),
}


@pytest.mark.parametrize(("text", "truth"), TRAPS.values(), ids=TRAPS)
def test_the_truth_stays_inside(text, truth):
    case = bracket_models.Case(text, truth, error=1e-5)
    for result in (rocc.loads(text).solve(bracket=True), rocc.loads(text, tighten=0.12).solve()):
        assert bracket_models.holds(result, case) and str(result)
        assert result.guarantee != "exact" or result.objective == pytest.approx(truth, rel=1e-4)


@pytest.mark.parametrize("penalty", [1e4, 1e6, 1e8, 1e12])
def test_a_vast_penalty_does_not_swamp_the_promise(penalty):
    """It is never paid, so every penalty has the optimum of the least."""
    text = TRAPS["a penalty that is not paid"][0]
    least, result = (rocc.loads(text.replace("1e6", str(each))).solve() for each in (100, penalty))
    assert (result.status, result.objective) == ("optimal", pytest.approx(least.objective, rel=1e-4))
