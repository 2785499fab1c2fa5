"""The fast reader of plain numbers gives what the others do."""

import numpy as np
import pytest

from driftline.recordings.logs.grid import read_grid


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("spelling", ["%.17g", "%.6f", "%.25e", "%d", " %g "])
def test_a_grid_holds_the_very_numbers_that_python_reads(delimiter, spelling):
    chance = np.random.default_rng(0)
    numbers = chance.normal(size=(500, 3)) * 10.0 ** chance.integers(-30, 30, (500, 3))
    cells = [[spelling % number for number in row] for row in numbers.tolist()]
    grid = read_grid("\n".join(map(delimiter.join, cells)), 500, 3, delimiter)
    assert grid.tobytes() == np.array([list(map(float, row)) for row in cells]).tobytes()


@pytest.mark.parametrize(
    "block",
    ["1;2;3\n4", "1;\n3;4", "1;true\n3;4", "1,5;2\n3;4", "1;2 2\n3;4", "1;-0 \n3;4", "1;−2\n3;4"],
)
def test_a_grid_leaves_anything_doubtful_to_the_other_readers(block):
    assert read_grid(block, 2, 2, ";") is None
