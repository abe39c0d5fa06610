"""One check of keywords serves `load`, `solve`, `sweep` and `test`."""

from functools import partial

import pytest
from helpers import MODELS

import rocc

PATH = MODELS / "newsvendor.rom"
BAD = [{"gap": "1%"}, {"time_limit": -1}, {"time_limit": float("nan")}, {"jobs": 1.5}, {"audit": "no"}, {"solver": 3}]
BAD += [{"options": "x"}, {"verbose": "yes"}]


@pytest.mark.parametrize("keywords", BAD, ids=str)
def test_a_bad_keyword_gets_one_message_everywhere(keywords):
    model, messages = rocc.load(PATH), set()
    for call in (model.solve, lambda **k: rocc.sweep(PATH, price=[5], **k), lambda **k: rocc.test(PATH, **k)):
        with pytest.raises(rocc.ModelError, match=next(iter(keywords))) as caught:
            call(**keywords)
        messages.add(caught.value.message)
    assert len(messages) == 1


@pytest.mark.parametrize("call", [rocc.load, rocc.check, partial(rocc.sweep, price=[5])])
def test_a_bad_size_limit(call):
    with pytest.raises(rocc.ModelError, match="max_size is a whole number"):
        call(PATH, max_size="abc")


def test_a_solve_that_stopped_early_does_not_call_its_plan_optimal():
    result = rocc.load(MODELS / "knapsack.rom", n=200).solve("scip", gap=0.5)
    assert result.to_dict()["gap"] > 1e-3
    assert "a better one may exist" in str(result)
