"""The public reference data, which lives beside the checkout."""

import os
from pathlib import Path

import numpy as np
import pytest

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def missing(reason):
    """Skip a test that lacks something; in CI, where nothing may be skipped, fail it."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def data_path(name):
    if not DATA.is_dir():
        missing("the reference data is not in ../shared/data")
    return DATA / name


def load(name):
    """A reference CSV file as a record array; empty cells are NaN."""
    return np.genfromtxt(data_path(f"{name}.csv"), delimiter=",", names=True)
