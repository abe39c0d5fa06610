"""A quick share of what `make fuzz` runs, and tests of the generator itself."""

import itertools
import re

import pytest
from generator import mutants, reference
from generator.building import build
from generator.hunt import shrunk
from generator.judge import judge
from generator.recipes import FEATURES, recipe
from generator.worlds import World
from helpers import ROOT

PLAINEST = {"seed": 0} | {name: choices[0] for name, choices in FEATURES.items()}


@pytest.mark.parametrize("first", range(0, 200, 20))
def test_generated_models_get_no_wrong_claim(first):
    verdicts = {seed: judge(recipe(seed)) for seed in range(first, first + 20)}
    assert {seed: each.faults for seed, each in verdicts.items() if each.faults} == {}
    assert sum(each.status == "optimal" for each in verdicts.values()) >= 14


def test_nearly_every_pair_of_choices_meets():
    recipes, met, pairs = [recipe(seed) for seed in range(5000)], 0, 0
    for one, other in itertools.combinations(FEATURES, 2):
        met += len({(each[one], each[other]) for each in recipes})
        pairs += len(set(FEATURES[one])) * len(set(FEATURES[other]))
    assert met > 0.995 * pairs


def test_the_reference_imports_nothing_from_rocc():
    names = ("expressions", "spec", "recipes", "uncertainty", "building", "worlds", "programs", "risk", "reference")
    texts = [(ROOT / "tests" / "generator" / f"{name}.py").read_text() for name in names]
    assert not any(re.search(r"^\s*(from|import) rocc", text, re.M) for text in texts)


def test_the_reference_finds_scarfs_closed_form():
    spec = build(PLAINEST | {"first": "endless std"})
    price, penalty = (float(each) for each in re.search(r"\(([\d.]+) \* x \+ E\(\(([\d.]+) ", str(spec)).groups())
    scarf = price * spec.factors[0].centre + spec.factors[0].spread * (price * (penalty - price)) ** 0.5
    low, high = reference.solve(World(spec, 4))
    assert scarf * 0.999 < low == pytest.approx(high) and high <= scarf


@pytest.mark.parametrize("name", ["bounds.worst_case._box", "resolve"])
def test_a_planted_mistake_is_caught_and_shrunk(name):
    needed = {"first": "scenarios"} if name == "resolve" else {"measure": "worst"}
    given = PLAINEST | needed | {"seed": 2, "objective": "maximize", "unit": 100, "option": "no presolve"}
    assert not judge(given, audit=False).faults
    with mutants.planted(name, mutants.MUTANTS[name]):
        assert judge(given).status == "inaccurate"
        small = shrunk(given, lambda each: judge(each, audit=False).faults)
    assert (small["objective"], small["option"]) == ("minimize", "none")


@pytest.mark.parametrize("name", mutants.MUTANTS)
def test_each_mistake_has_a_place_to_be_planted(name):
    """In the simplest model, a mistake either changes nothing or is refuted."""
    right = mutants.solved(PLAINEST).objective
    with mutants.planted(name, mutants.MUTANTS[name]):
        found = mutants.solved(PLAINEST)
    assert found.status == "inaccurate" or found.objective == pytest.approx(right)


def test_a_penalty_gets_nothing_from_the_room_that_a_tolerance_leaves():
    assert not judge(recipe(3010)).faults
