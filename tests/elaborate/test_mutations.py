"""A short, seeded run of the fuzzer."""

import fuzz
import pytest


@pytest.mark.parametrize("batch", range(4))
def test_a_mutant_is_accepted_or_refused_with_a_message(batch, tmp_path):
    outcomes = [fuzz.attempt(seed, tmp_path) for seed in range(100 * batch, 100 * batch + 100)]
    assert {code for code, _ in outcomes} == {0, 2}
    assert all("error: " in said for code, said in outcomes if code)
