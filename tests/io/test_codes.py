"""Missing-value codes that nobody declared, found by the shape of the data or by their labels."""

import numpy as np
import pytest

from callbacktest._io.formats.column import FileColumn
from callbacktest._io.roles.missing import suspect_codes

RNG = np.random.default_rng(0)
CLEAN = {
    "age": RNG.normal(48, 18, 1000).clip(16, 99).round(),
    "income": RNG.lognormal(10, 1, 1000).round(),
    "five points": RNG.integers(1, 6, 1000),
    "nine points": RNG.integers(1, 10, 1000),
    "bipolar": RNG.integers(-3, 4, 1000),
    "percent": RNG.integers(0, 101, 1000),
    "visits": RNG.negative_binomial(1, 0.25, 1000),
    "profit": (30 + 40 * RNG.standard_t(4, 1000)).round(),
}


def suspects(cells, labels=None):
    values, codes = np.unique(np.asarray(cells, float), return_inverse=True)
    column = FileColumn("y", values, codes, np.arange(len(codes)), labels=labels or {})
    return values[suspect_codes(column, values)].tolist()


@pytest.mark.parametrize("name", CLEAN)
def test_clean_data_have_none(name):
    assert suspects(CLEAN[name]) == []


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("age", [-100, -99, -98]),
        ("age", [-1, 555, 666]),
        ("income", [-77, -9, 9999998]),
        ("five points", [7, 8, 9]),
        ("five points", [-2, -1, 98]),
        ("bipolar", [-9, -8]),
        ("bipolar", [99]),
        ("visits", [-8, 998, 999]),
        ("profit", [-9999, 99999]),
    ],
)
def test_the_codes_are_named_and_nothing_else(name, codes):
    assert suspects(np.r_[CLEAN[name], np.repeat(codes, 15)]) == codes


def test_a_code_may_outnumber_the_answers():
    assert suspects(np.r_[CLEAN["five points"], np.full(3000, 99)]) == [99]


@pytest.mark.parametrize(
    ("name", "code", "label"),
    [("five points", 6, "Keine Angabe"), ("five points", 6, "わからない"), ("age", 100, "Ei vastausta")],
)
def test_labels_in_any_language(name, code, label):
    assert suspects(np.r_[CLEAN[name], np.full(5, code)], {code: label}) == [code]


def test_a_scale_may_label_its_ends():
    assert suspects(CLEAN["nine points"], {1: "Left", 9: "Right"}) == []
    assert suspects(CLEAN["age"], {99: "99 or older"}) == []


@pytest.mark.parametrize(("code", "count"), [(-9, 3), (99_999_999, 1), (9999, 3000), (None, 0)])
def test_codes_are_found_among_more_numbers_than_are_sorted(code, count):
    cells = np.random.default_rng(0).lognormal(10, 0.7, 200_000)
    cells[:count], cells[-500:] = code, np.nan
    rows = np.arange(len(cells))
    assert np.flatnonzero(suspect_codes(FileColumn("income", cells, rows, rows), cells)).tolist() == list(range(count))
