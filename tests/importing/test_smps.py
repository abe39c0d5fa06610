"""Stochastic programs that the tests write, against their extensive form in SciPy."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import rocc

FILES = Path(__file__).parent / "files"


class Program:
    """Each period has two rows and three columns, the last of which can meet both rows at a price.

    An entry is a pair of names, as a stoch file gives them, and `core` has the value of each.
    """

    def __init__(self, seed, periods):
        self.rng = rng = np.random.default_rng(seed)
        self.periods, self.mode = periods, ["REPLACE", "ADD", "MULTIPLY"][seed % 3]
        self.rows = {f"R{t}{i}": t for t in range(periods) for i in "AB"}
        self.columns = {f"C{t}{j}": t for t in range(periods) for j in "ABS"}
        self.integers = {column for column in self.columns if column[-1] == "A" and rng.random() < 0.3}
        self.core, self.period = {}, {}
        for column, t in self.columns.items():
            is_slack = column[-1] == "S"
            self.add((column, "COST"), t, 9 + t if is_slack else rng.integers(2, 9) / 2)
            self.add(("UP BND", column), t, 1000 if is_slack else rng.integers(2, 5))
            self.add(("LO BND", column), t, 0.25 * (column[-1] == "B"))
            for row, later in self.rows.items():
                if later == t or (later > t and not is_slack):
                    self.add((column, row), later, 1 if is_slack else rng.integers(0, 5) / 4)
        for row, t in self.rows.items():
            self.add(("RHS", row), t, rng.integers(3, 9))
        self.add(("RHS", "COST"), periods - 1, 2)

    def add(self, entry, period, value):
        self.core[entry], self.period[entry] = float(value), period

    def pick(self, period, count, taken=()):
        free = [e for e, t in self.period.items() if t == period and e not in taken and self.core[e]]
        return [free[at] for at in self.rng.permutation(len(free))[:count]]

    def drawn(self, entry):
        """A value, and the start of its line."""
        core, share = self.core[entry], self.rng.choice([0.5, 0.75, 1.25, 1.5, 2])
        number = {"REPLACE": core * share, "ADD": core * share - core, "MULTIPLY": share}[self.mode]
        return core * share, f" {entry[0]} {entry[1]} {number}"

    def files(self, stoch, explicit):
        core = ["NAME", "ROWS", " N COST", *(f" G {row}" for row in self.rows), "COLUMNS"]
        for column in self.columns:
            lines = [f" {column} {row} {value}" for (first, row), value in self.core.items() if first == column]
            core += [" M 'MARKER' 'INTORG'", *lines, " M 'MARKER' 'INTEND'"] if column in self.integers else lines
        core += ["RHS", *(f" RHS {row} {value}" for (first, row), value in self.core.items() if first == "RHS")]
        core += ["RANGES", *(f" RNG {row} 500" for row in self.rows if row[-1] == "B"), "BOUNDS"]
        core += [f" {first} {column} {value}" for (first, column), value in self.core.items() if "BND" in first]
        time = ["TIME", "PERIODS", *(f" C{t}A R{t}A P{t}" for t in range(self.periods))]
        if explicit:
            time = ["TIME", "PERIODS EXPLICIT", *(f" P{t}" for t in range(self.periods)), "COLUMNS"]
            time += [*(f" {c} P{t}" for c, t in self.columns.items()), "ROWS", *(f" {r} P{t}" for r, t in self.rows.items())]  # fmt: skip
        parts = {"core": core, "time": time, "stoch": ["STOCH", *stoch]}
        return {name: "\n".join([*lines, "ENDATA"]) for name, lines in parts.items()}

    def optimum(self, scenarios):
        """Each scenario is a probability, its values, and the node that it is at in each period."""
        place = {}
        for (_, _, nodes), (column, t) in itertools.product(scenarios, self.columns.items()):
            place.setdefault((column, nodes[t]), len(place))
        cost, lower, upper = np.zeros((3, len(place)))
        matrix, sides, constant = [], [], 0
        for probability, changes, nodes in scenarios:
            value, at = self.core | changes, {column: place[column, nodes[t]] for column, t in self.columns.items()}
            constant -= probability * value["RHS", "COST"]
            for column, j in at.items():
                cost[j] += probability * value[column, "COST"]
                lower[j], upper[j] = value["LO BND", column], value["UP BND", column]
            for row in self.rows:
                matrix.append(np.bincount(list(at.values()), [value.get((c, row), 0) for c in at], len(place)))
                sides.append((value["RHS", row], value["RHS", row] + (500 if row[-1] == "B" else np.inf)))
        whole = [column in self.integers for column, _ in place]
        rows = LinearConstraint(matrix, *np.array(sides).T)
        found = milp(cost, constraints=rows, bounds=Bounds(lower, upper), integrality=whole, options={"mip_rel_gap": 0})
        return found.fun + constant


def independent(p):
    """Laws and blocks. A block's second outcome lists only one entry, and has the others from the first."""
    stoch, parts, taken = [], [], []
    for t in range(1, p.periods):
        entry, *block = p.pick(t, 4, taken)
        points = [(probability, *p.drawn(entry)) for probability in (0.25, 0.75)]
        stoch += [f"INDEP DISCRETE {p.mode}", *(f"{line} {f'P{t}' * (t % 2)} {q}" for q, _, line in points)]
        parts.append((t, [(probability, {entry: value}) for probability, value, _ in points]))
        first, second = {each: p.drawn(each) for each in block}, p.drawn(block[0])
        stoch += [f"BLOCKS DISCRETE {p.mode}", f" BL B{t} P{t} 0.4", *(line for _, line in first.values())]
        stoch += [f" BL B{t} P{t} 0.6", second[1]]
        values = {each: value for each, (value, _) in first.items()}
        parts.append((t, [(0.4, values), (0.6, values | {block[0]: second[0]})]))
    scenarios = []
    for picks in itertools.product(range(2), repeat=len(parts)):
        chosen = [outcomes[at] for (_, outcomes), at in zip(parts, picks, strict=True)]
        nodes = [tuple(at for (t, _), at in zip(parts, picks, strict=True) if t <= now) for now in range(p.periods)]
        changes = {entry: value for _, values in chosen for entry, value in values.items()}
        scenarios.append((np.prod([probability for probability, _ in chosen]), changes, nodes))
    return stoch, scenarios


def tree(p):
    """Some scenarios part from their parent before any value differs."""
    stoch, known = [f"SCENARIOS DISCRETE {p.mode}"], {"ROOT": (0, {}, ["ROOT"] * p.periods)}
    for name, probability in zip("ABCDEF", [0.1, 0.2, 0.1, 0.3, 0.05, 0.25], strict=True):
        parent, parting = p.rng.choice(list(known)), int(p.rng.integers(1, p.periods))
        start = p.rng.integers(parting, p.periods)
        changes = {entry: p.drawn(entry) for t in range(start, p.periods) for entry in p.pick(t, 5)}
        stoch += [f" SC {name} {parent} {probability} P{parting}", *(line for _, line in changes.values())]
        _, inherited, nodes = known[parent]
        values = inherited | {entry: value for entry, (value, _) in changes.items()}
        known[name] = probability, values, nodes[:parting] + [name] * (p.periods - parting)
    return stoch, list(known.values())[1:]


def solved(cli, files, **settings):
    run = cli("import", *files, "-o", "m.rom", "--force", files=files)
    assert run.code == 0, run.err
    return rocc.load("m.rom", **settings).solve(), run.err


@pytest.mark.parametrize(("kind", "periods"), [(independent, 2), (independent, 3), (tree, 2), (tree, 4)])
@pytest.mark.parametrize("seed", range(9))
def test_the_optimum_is_that_of_the_extensive_form(cli, kind, periods, seed):
    p = Program(seed, periods)
    stoch, scenarios = kind(p)
    result, said = solved(cli, p.files(stoch, explicit=seed % 2))
    assert (result.objective, result.guarantee, said) == (pytest.approx(p.optimum(scenarios), rel=2e-6), "exact", "")


def store(stoch, time=None):
    return {
        "core": (FILES / "store.cor").read_text(),
        "time": time or (FILES / "store.tim").read_text(),
        "stoch": stoch,
    }


def test_scenarios_that_have_parted_are_told_apart_before_their_values_differ(cli):
    text = "STOCH\nSCENARIOS\n SC A ROOT 0.5 SUMMER\n RHS NEED3 6\n SC B A 0.5 {}\n RHS NEED3 16\n BUY3 COST 3\nENDATA"
    assert solved(cli, store(text.format("SUMMER")))[0].objective == pytest.approx(6 + 0.5 * 10 * 2)
    assert solved(cli, store(text.format("AUTUMN")))[0].objective == pytest.approx(6 + 0.5 * 10 * 3)


@pytest.mark.parametrize(
    ("law", "mean", "std"),
    [("NORMAL\n RHS D 10 4", 10, 2), ("NORMAL ADD\n RHS D 1 T2 9", 6, 3), ("UNIFORM MULTIPLY\n RHS D 1 3", 10, 10 / 12**0.5)],
)  # fmt: skip
def test_continuous_laws_are_drawn(cli, law, mean, std):
    core = "NAME\nROWS\n N C\n E D\nCOLUMNS\n X C 1\n Y C 1 D 1\nRHS\n RHS D 5\nBOUNDS\n FR B Y\nENDATA"
    files = {"core": core, "time": "TIME\nPERIODS\n X C T1\n Y D T2\nENDATA", "stoch": f"STOCH\nINDEP {law}\nENDATA"}
    result, said = solved(cli, files)
    drawn = np.array([row[-1] for row in result.to_dict()["rules"]["y"]["values"]])
    assert (result.guarantee, len(drawn), "draws 1,000" in said) == ("sampled", 1000, True)
    assert (drawn.mean(), drawn.std()) == (pytest.approx(mean, abs=0.15 * std), pytest.approx(std, rel=0.1))


def test_a_product_too_large_to_list_is_drawn_from(cli):
    count = 80
    core = ["NAME", "ROWS", " N C", *(f" G D{i}" for i in range(count)), "COLUMNS", " X C 1"]
    core += [*(f" Y{i} C 1 D{i} 1" for i in range(count)), "ENDATA"]
    stoch = ["STOCH", "INDEP", *(f" RHS D{i} {value} 0.1" for i in range(2, count) for value in range(10)), "BLOCKS"]
    stoch += [f" BL B{i} T2 0.5\n RHS D{i} {value}" for i in range(2) for value in (0, 9)]
    files = {"core": "\n".join(core), "time": "TIME\nPERIODS\n X C T1\n Y0 D0 T2\nENDATA", "stoch": "\n".join([*stoch, "ENDATA"])}  # fmt: skip
    result, _ = solved(cli, files, samples=100)
    assert (result.objective, result.guarantee) == (pytest.approx(4.5 * count, rel=0.03), "sampled")
    assert len(Path("m.rom").read_text().splitlines()) < 70


def test_draws_over_several_stages_do_not_see_the_future(cli):
    """Whoever knew the last need in summer would buy it at 2. Others pay 2 on it in any case, or 4 if it comes."""
    result, _ = solved(cli, store("STOCH\nINDEP UNIFORM\n RHS NEED3 6 26\nENDATA"), samples=300)
    assert result.objective > 6 + 2 * 10 + 5


def test_probabilities_that_miss_slightly_are_scaled(cli):
    text = "STOCH\nINDEP DISCRETE\n RHS NEED2 9 0.33\n RHS NEED2 10 0.33\n RHS NEED2 14 0.33\nENDATA"
    result, said = solved(cli, store(text))
    assert result.objective == pytest.approx(6 + 2 * (11 - 6))
    assert "stoch:3:2: warning: the probabilities of the right side of 'NEED2' add up to 0.99" in said


def test_a_period_under_another_name_is_taken_if_its_number_and_its_entries_agree(cli):
    text = (FILES / "blocks.sto").read_text()
    result, said = solved(cli, store(text.replace("SUMMER", "STAGE2")))
    assert result.objective == solved(cli, store(text))[0].objective
    assert "no 'STAGE2', so 'SUMMER' is taken" in said


def test_names_with_spaces_and_quotes(cli):
    files = store((FILES / "indep.sto").read_text())
    renamed = {name: text.replace("BUY2", "B 2\\").replace("NEED2", "N\" 2'").replace("COST", 'C";\\') for name, text in files.items()}  # fmt: skip
    assert solved(cli, renamed)[0].objective == solved(cli, files)[0].objective


def test_values_that_all_scenarios_share_go_into_the_core(cli):
    result, said = solved(cli, store("STOCH\nSCENARIOS\n SC A ROOT 1 SPRING\n RHS ROOM 8\n BUY1 COST 0.5\nENDATA"))
    assert (result.objective, "nothing is random" in said) == (pytest.approx(8 * 0.5 + 2), True)


def test_a_large_tree_goes_to_the_simplex_method(cli):
    """Summer's need is met from stock. A unit beyond that is bought at 2 if autumn needs it with a chance over 1/2."""
    summer, autumn = np.linspace(0, 6, 30), np.arange(40)
    lines = [
        f" RHS {row} {value} {1 / len(each)}" for row, each in (("NEED2", summer), ("NEED3", autumn)) for value in each
    ]
    result, _ = solved(cli, store("\n".join(["STOCH", "INDEP DISCRETE", *lines, "ENDATA"])))
    best = min(6 + 2 * bought + 4 * np.maximum(autumn - 6 - bought, 0).mean() for bought in range(21))
    assert (result.objective, result.solver, result.size["nonzeros"] > 3000) == (pytest.approx(best), "highs", True)
