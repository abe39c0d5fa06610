"""Files that other tools write, against SciPy on the arrays that they were given."""

import pytest
from importing.writers import WRITERS, program

import rocc


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize("writer", WRITERS)
def test_a_written_model_keeps_its_optimum(tmp_path, writer, ending):
    for seed in range(12):
        path = tmp_path / f"{seed}.{ending}"
        written = WRITERS[writer](program(seed), str(path))
        rocc.import_model(path, output=path.with_suffix(".rom"))
        assert rocc.load(path.with_suffix(".rom")).solve().objective == pytest.approx(written.optimum(), abs=1e-6), seed
