"""The checks that every estimator must pass."""

import copy
import pickle
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.estimators.catalogue import CASES

every_estimator = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
SAMPLES = 300


def columns_of(case, seed=0):
    return case.data(np.random.default_rng(seed), SAMPLES)


def fed(case, columns, estimator=None):
    estimator = estimator or case.build()
    case.many(estimator, *columns)
    return estimator


def part(columns, start, stop):
    return [column[start:stop] for column in columns]


@every_estimator
@pytest.mark.parametrize("seed", range(3))
def test_grouping_of_samples_makes_no_difference(case, seed):
    columns = columns_of(case, seed)
    single, chunked = case.build(), case.build()
    for sample in zip(*columns, strict=True):
        case.one(single, *sample)
    cuts = [0, 0, *sorted(np.random.default_rng(seed).integers(SAMPLES, size=6)), SAMPLES]
    for start, stop in pairwise(cuts):
        case.many(chunked, *part(columns, start, stop))
    assert single.to_bytes() == chunked.to_bytes() == fed(case, columns).to_bytes()


@every_estimator
@pytest.mark.parametrize("cut", [0, 1, 137])
def test_a_restored_estimator_continues_identically(case, cut):
    columns = columns_of(case)
    first = fed(case, part(columns, 0, cut))
    whole = fed(case, columns)
    for twin in (
        type(first).from_bytes(first.to_bytes()),
        copy.deepcopy(first),
        pickle.loads(pickle.dumps(first)),
    ):
        fed(case, part(columns, cut, SAMPLES), twin)
        assert twin.to_bytes() == whole.to_bytes()
        assert_array_equal(case.read(twin), case.read(whole))


@every_estimator
def test_the_saved_size_does_not_grow(case):
    assert len(fed(case, columns_of(case)).to_bytes()) == len(case.build().to_bytes())


@every_estimator
def test_inputs_and_outputs_are_not_modified_or_aliased(case):
    columns = columns_of(case)
    estimator = fed(case, columns)
    case.one(estimator, *(column[0] for column in columns))
    for used, fresh in zip(columns, columns_of(case), strict=True):
        assert_array_equal(used, fresh)
    saved, reading = estimator.to_bytes(), case.read(estimator).copy()
    for array in (*columns, case.read(estimator)):
        array[...] = 7
    assert estimator.to_bytes() == saved
    assert_array_equal(case.read(estimator), reading)


@every_estimator
@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        lambda array: array.astype(np.float32),
        lambda array: array.astype(">f8"),
        lambda array: np.repeat(array, 2, axis=0)[::2],
    ],
    ids=["lists", "fortran", "float32", "big-endian", "strided"],
)
def test_any_layout_of_the_same_numbers_gives_the_same_state(case, convert):
    columns = [column.astype(np.float32).astype(float) for column in columns_of(case)]
    converted, single = [convert(column) for column in columns], case.build()
    for sample in zip(*converted, strict=True):
        case.one(single, *sample)
    assert single.to_bytes() == fed(case, converted).to_bytes() == fed(case, columns).to_bytes()


@every_estimator
@pytest.mark.parametrize("bad", [np.inf, -np.inf, 1e200, "seven", 1j])
def test_a_refused_value_changes_nothing(case, bad):
    estimator = fed(case, columns_of(case))
    saved = estimator.to_bytes()
    for index in range(len(columns_of(case))):
        columns = [column.astype(object) for column in columns_of(case)]
        columns[index].flat[-1] = bad
        with pytest.raises(ValueError, match="must"):
            case.many(estimator, *columns)
        with pytest.raises(ValueError, match="must"):
            case.one(estimator, *(column[-1] for column in columns))
    assert estimator.to_bytes() == saved


@every_estimator
def test_a_refused_shape_changes_nothing(case):
    first, *rest = columns_of(case)
    estimator = fed(case, [first, *rest])
    saved, wide = estimator.to_bytes(), np.concatenate([first, first], axis=-1)
    with pytest.raises(ValueError, match="shape"):
        case.many(estimator, wide, *rest)
    with pytest.raises(ValueError, match="shape"):
        case.one(estimator, wide[0], *(column[0] for column in rest))
    assert estimator.to_bytes() == saved


@every_estimator
def test_bytes_that_are_not_its_own_are_refused(case):
    estimator = case.build()
    saved = estimator.to_bytes()
    for data, cause in (
        (saved[:-9], "cut short"),
        (saved[:-20] + b"\xff" + saved[-19:], "damaged"),
        (saved[:4] + b"\x63\x00" + saved[6:], "version 99"),
        (pickle.dumps([1]), "not a Driftline state"),
    ):
        with pytest.raises(ValueError, match=cause):
            type(estimator).from_bytes(data)
