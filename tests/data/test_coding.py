"""The quick ways to number, look up, count and sort must agree with NumPy's and pandas' own."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from callbacktest._data.columns import Column
from callbacktest._data.records import coding


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(coding, "_BLOCK", 7)


@pytest.mark.parametrize("largest", [0, 126, 127, 32_766, 32_767, 2**31 - 2, 2**31 - 1])
def test_a_narrow_type_has_room_for_one_more(largest):
    assert (np.array([largest], coding.narrow_type(largest)) + 1).tolist() == [largest + 1]
    assert coding.narrow_type(largest).kind == "i"


@pytest.mark.parametrize("largest", [9, 2**55 - 1, 2**55, 2**63 - 1])
def test_sorting_keeps_the_order_of_ties(largest):
    keys = np.random.default_rng(0).choice(np.array([0, 1, 5, largest], np.int64), 200)
    for each in keys, np.sort(keys):
        assert_array_equal(np.arange(200)[coding.stable_order(each)], np.argsort(each, kind="stable"))


def test_columns_are_numbered_as_pandas_numbers_them():
    rng, texts = np.random.default_rng(0), np.array(list("qwertyuiopasdf"), object)
    for _ in range(16):
        codes = pd.factorize(rng.integers(12, size=40))[0]
        codes[rng.integers(40, size=rng.integers(2))] = 12
        rows = np.arange(rng.choice([0, 3, 40]))
        plain = coding.PlainColumn("id", pd.Series(codes), texts)
        cells = pd.Series(pd.Categorical.from_codes(codes, texts)).mask(rng.random(40) < rng.choice([0, 0.1]))
        for column, same in (plain, pd.Series(texts[codes])), (Column("id", cells), cells):
            found, expected = coding.factorize(column.take(rows)), pd.factorize(same.iloc[rows])
            assert [each.tolist() for each in found] == [each.tolist() for each in expected]


@pytest.mark.parametrize("mixer", [coding._MIXER, np.uint64(0)], ids=["digests differ", "digests clash"])
@pytest.mark.parametrize("spelling", ["{}", "{:07}-household"])
@pytest.mark.parametrize("repeats", [[], [150], range(3, 200, 2)])
def test_cells_are_numbered_as_they_first_occur(monkeypatch, mixer, spelling, repeats):
    monkeypatch.setattr(coding, "_MIXER", mixer)
    numbers = np.random.default_rng(0).permutation(200)
    numbers[list(repeats)] = numbers[1]
    cells = np.array([spelling.format(each) for each in numbers], "S8" if spelling == "{}" else "S24")
    codes, distinct = coding.code_bytes(cells, 200)
    assert_array_equal(codes, pd.factorize(numbers)[0])
    assert_array_equal(distinct, cells[np.sort(np.unique(numbers, return_index=True)[1])])
