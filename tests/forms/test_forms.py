"""Products, powers, conditions, deviations and facts that stand together, each against an independent value."""

import csv
from pathlib import Path

import numpy as np
import pytest
from generator import form_hunt
from scipy import integrate, optimize, stats

import rocc

MODELS = Path(__file__).parent / "models"
P, D = np.array([4.0, 5, 7]), np.array([120.0, 100, 60])
BLOCK = f"""param Ps[1..3] = {P.tolist()}; param Ds[1..3] = {D.tolist()};
random p; random d; ambiguity {{ scenarios s in 1..3 {{ p == Ps[s]; d == Ds[s]; }} }}"""


def solved(text, **options):
    result = rocc.loads(text, **options).solve()
    assert result.status == "optimal"
    return result


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.rom")), ids=lambda path: path.stem)
def test_each_model_gives_its_value(path):
    assert rocc.test(path).ok


@pytest.mark.parametrize("first", range(0, 60, 10))
def test_generated_models_agree_with_their_reference(first):
    verdicts = {seed: form_hunt.judge(seed) for seed in range(first, first + 10)}
    assert set(verdicts.values()) <= {"right", "refused"} and "right" in verdicts.values(), verdicts


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("d / p", D / P),
        ("d % 7 + ceil(d / 49) + cos(p)", D % 7 + np.ceil(D / 49) + np.cos(P)),
        ("floor(d / 49 * 49)", D),
        ("p^(d / 60)", P ** (D / 60)),
        ("if d > 80 then log(d - 80) else -1", [np.log(40), np.log(20), -1]),
        ("if p == 5 or not d >= 100 then p else 0", [0, 5, 7]),
        ("(d - 110)^3", (D - 110) ** 3),
        ("(d - E(d))^2", (D - D.mean()) ** 2),
    ],
)
def test_any_function_of_the_factors_is_data(text, values):
    result = solved(f"{BLOCK} minimize o: E({text});")
    assert (result.objective, result.guarantee) == (pytest.approx(np.mean(values), rel=1e-6), "exact")


def test_convexity_is_judged_in_each_scenario():
    text = BLOCK + "var x in [0, 200]; maximize o: E(p * min(x, d) + RATE * max(x - d, 0)) - 4.5 * x;"
    best = max((P * np.minimum(x, D) + 3.9 * np.maximum(x - D, 0)).mean() - 4.5 * x for x in D)
    assert solved(text.replace("RATE", "3.9")).objective == pytest.approx(best)
    with pytest.raises(rocc.ModelError, match=r"cannot tell.*in scenario 1"):
        solved(text.replace("RATE", "4.1"))


def test_a_sign_counts_over_every_set():
    text = "random a in [1, 3]; uncertainty U { -1 <= a <= 3; } var x in [0, 5]; minimize o: a * x^2 - 6 * x over U;"
    with pytest.raises(rocc.ModelError, match="cannot tell"):
        solved(text)


@pytest.mark.parametrize(
    ("recourse", "truth"),
    [("recourse y integer, >= 0; subject to c: y >= d;", 2.5), ("recourse y >= 0; subject to c: d * y >= 3;", 1.6)],
)
def test_finite_laws_are_listed_for_recourse_that_no_rule_takes(recourse, truth):
    result = solved(f"random d ~ discrete([1.5, 2.5]); {recourse} minimize o: E(y);")
    assert (result.objective, result.guarantee) == (pytest.approx(truth), "exact")


@pytest.mark.parametrize("p", [-2, -0.5, 0.25, 1 / 3, 0.123456, 1.5, 2.2, np.pi, 3, 4, 7])
def test_a_power_has_its_stationary_point(p):
    sign = -1 if 0 < p < 1 else 1
    result = solved(f"var x >= 0; minimize o: {sign} * (x^({p!r}) - {p * 1.7 ** (p - 1)!r} * x);")
    assert result.objective == pytest.approx(sign * (1 - p) * 1.7**p, rel=1e-5)


def test_a_fractional_power_keeps_its_domain_and_an_odd_one_needs_a_sign():
    assert solved("var x in [-5, 5]; minimize o: x^1.5 + x;").objective == pytest.approx(0, abs=1e-6)
    assert solved("var x in [-2, 0]; maximize o: x^3 - 3 * x;").objective == pytest.approx(2, rel=1e-6)
    with pytest.raises(rocc.ModelError, match="sign"):
        rocc.loads("var x in [-5, 5]; minimize o: x^3;")


def test_statistics_of_data_are_numpys():
    text = "param v[1..5] = [3, 9, 1, 4, 4.5]; minimize o: {};"
    for call, value in {"mean(v)": 4.3, "quantile(v, 0.3)": np.quantile([3, 9, 1, 4, 4.5], 0.3)}.items():
        assert solved(text.format(call)).objective == pytest.approx(value)
    assert solved(text.format("sum_largest(v, 1.5) + norm([1, 2], 3)")).objective == pytest.approx(11.25 + 9 ** (1 / 3))


@pytest.mark.parametrize(
    "facts",
    [
        "random r[1..2] ~ normal([1, 2], S);",
        "random r[1..2]; ambiguity { E(r) == 1; cov(r[i], r[j]) == S[i, j] for i in 1..2 for j in 1..2; }",
    ],
)
def test_the_least_variance_from_covariances(facts):
    result = solved(f"""param S[1..2, 1..2] = [[4, 1], [1, 2]]; {facts}
        var w[1..2]; subject to all: sum(w) == 1; minimize o: variance(sum(r * w));""")
    assert (result.objective, result.guarantee) == (pytest.approx(7 / 4), "exact")


def test_only_a_truly_nested_measure_draws_the_warning():
    for goal, is_warned in {
        "E((d - E(d))^2)": False,
        "CVaR(d - E(d), 0.5)": False,
        "E(max(d, CVaR(p, 0.5)))": True,
    }.items():
        model = rocc.loads(f"{BLOCK} minimize o: {goal};")
        model.solve()
        assert any("not conditional" in str(warning) for warning in model.warnings) == is_warned


@pytest.mark.parametrize(
    ("law", "truth", "p"),
    [("normal(3, 2)", stats.norm(3, 2), 2), ("gamma(2, 1)", stats.gamma(2), 1.5), ("pareto(4, 1)", stats.pareto(4), 2)],
)
def test_the_mean_of_a_power_under_an_endless_law(law, truth, p):
    value = solved(f"random d ~ {law}; minimize o: E(max(d - 2, 3 - 2 * d, 0)^{p});").objective
    pieces = [(truth.support()[0], 1.5), (2, np.inf)]
    exact = sum(integrate.quad(lambda z: max(z - 2, 3 - 2 * z) ** p * truth.pdf(z), *ends)[0] for ends in pieces)
    assert exact <= value <= 1.02 * exact


@pytest.mark.parametrize("tie", ["", "d[1] + d[2] <= 17;"])
def test_confidence_sets_of_two_factors_against_all_weights_on_a_grid(tie):
    result = solved(f"""random d[1..2] in [0, 10]; minimize o: E(max(d[1] + 2 * d[2] - 19, 0));
        ambiguity {{ P(d[1] <= 6) >= 0.9; P(d[1] <= 3) >= 0.5; P(d[2] <= 7) >= 0.8; E(d[2]) <= 5; {tie} }}""")
    a, b = np.indices((11, 11)).reshape(2, -1)
    a, b = (a[a + b <= 17], b[a + b <= 17]) if tie else (a, b)
    rows, ends = [a > 6, a > 3, b > 7, b], [0.1, 0.5, 0.2, 5]
    truth = -optimize.linprog(-np.maximum(a + 2 * b - 19, 0), rows, ends, [np.ones(len(a))], [1]).fun
    assert result.guarantee == ("safe" if tie else "exact")
    assert truth - 1e-6 <= result.objective <= (3 * truth if tie else truth + 1e-6)


def test_tighten_uses_the_facts_beside_a_wasserstein_ball():
    text = """random d in [0, 20]; minimize o: E(max(d - 8, 0));
        ambiguity { scenarios s in 1..2 { d == 6 * s; } wasserstein(2, 1); E(d) == 9; }"""
    z, source = np.tile(np.arange(21.0), 2), np.repeat([6, 12], 21)
    equal = [source == 6, source == 12, z]
    truth = -optimize.linprog(-np.maximum(z - 8, 0), [abs(z - source)], [2], equal, [0.5, 0.5, 9]).fun
    plain, tight = rocc.loads(text), rocc.loads(text, tighten=1e-4)
    assert plain.solve().objective == pytest.approx(4) and "not this fact" in str(plain.warnings[0])
    assert tight.solve().objective == pytest.approx(truth) and not tight.warnings


@pytest.mark.parametrize("method", ["whole", "decomposed"])
def test_prices_by_scenario(method):
    result = rocc.load(MODELS / "scenario_prices.rom", method=method).solve()
    frame = result.frame("balance", scenarios=True)
    assert list(frame["scenario"]) == ["low", "high"] and list(frame["price"]) == pytest.approx([300 / 7, 100])
    assert list(result.frame("cost", scenarios=True)["value"]) == pytest.approx([3600, 11600])


def test_prices_by_scenario_are_saved(tmp_path):
    result = rocc.load(MODELS / "scenario_prices.rom").solve()
    result.save(tmp_path / "r.csv")
    result.save(tmp_path / "r.html")
    rows = [
        row
        for row in csv.reader((tmp_path / "r.csv").read_text().splitlines())
        if row[:2] == ["scenario_price", "balance"]
    ]
    assert [(row[-2], float(row[-1])) for row in rows] == [
        ("scenario[low]", pytest.approx(300 / 7)),
        ("scenario[high]", pytest.approx(100)),
    ]
    assert "42.857" in (tmp_path / "r.html").read_text("utf-8").split("Prices by scenario")[-1]


def test_scenarios_that_share_a_node_share_its_price():
    result = solved("""random d[t in 1..2] ~ discrete([1, 2], [0.25, 0.75]), stage t; option rule = scenario;
        recourse y[t in 1..2] stage t; subject to c[t in 1..2]: y[t] >= d[t]; minimize o: E(3 * d[1] * y[1] + y[2]);""")
    assert list(result.frame("c", scenarios=True)["price"]) == pytest.approx([3, 3, 6, 6, 1, 1, 1, 1])


@pytest.mark.parametrize(("weights", "is_warned"), [([0.3, 0.3, 0.3], True), ([0.333] * 3, False), ([3, 1, 1], False)])
def test_weights_that_look_like_probabilities(weights, is_warned):
    model = rocc.loads(f"""param w[1..3] = {weights}; random d;
        ambiguity {{ scenarios s in 1..3 weight w[s] {{ d == s; }} }} minimize o: E(d);""")
    assert any("add up to 0.9," in str(warning) for warning in model.warnings) == is_warned == bool(model.warnings)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("random z[1..3] in [0, 10]; ambiguity { sum_largest(z, 2) <= 4; } minimize o: sum(z);", 6),
        ("random a ~ binomial(400, 0.01); var x; subject to c: x >= 10 * ceil(a / 10); minimize o: x;", 400),
        ("random d; ambiguity { scenarios s in 1..3 { d == 1e9 + s; } } minimize o: std(d);", np.sqrt(2 / 3)),
        (
            """random d; ambiguity { scenarios s in 1..3 { d == s; } } var x in [0, 9];
            maximize o: E(if d > 2 then sqrt(d - x) else x);""",
            49 / 24,
        ),
        (
            """random a; random b; ambiguity { scenarios i in 1..2 { a == i; } scenarios j in 1..2 { b == 2 * j - 1; } }
            var x in [0, 10]; subject to c: P(a * b <= x) >= 0.75 using exact; minimize o: x;""",
            3,
        ),
    ],
    ids=["largest in a set", "vanishing masses", "a vast offset", "an untaken branch", "a product in a chance"],
)
def test_forms_beside_older_features(text, truth):
    assert solved(text).objective == pytest.approx(truth, rel=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "random z in [1, 2]; uncertainty U { -2 <= z <= 2; } var t; subject to c: z^3 <= t over U; minimize o: t;",
        "random z in [-3, 3]; ambiguity { z^1.5 <= 1; } maximize o: z;",
    ],
)
def test_a_power_needs_the_sign_of_its_base(text):
    with pytest.raises(rocc.ModelError, match="cannot tell the sign"):
        solved(text)
