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
    result = rocc.loads(
        """random d[1..5] ~ uniform(50, 150); option samples = 400; option method = decomposed; var x[1..5] >= 0;
        recourse y[1..5] >= 0; recourse w >= 0; subject to cover[s in 1..5]: x[s] + y[s] + w >= d[s];
        minimize cost: sum(x) + E(3 * sum(y) + 9 * w);"""
    ).solve(gap=0.2)
    assert result.to_dict()["gap"] > 1e-5
    assert "sampled: the value of this solution" in str(result)
