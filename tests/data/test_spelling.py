"""Tidying many cells at once must give what tidying each does."""

import numpy as np

from callbacktest._data.spelling import expand, tidy, tidy_all


def test_all_cells_are_tidied_as_each_is():
    rng, characters = np.random.default_rng(0), [*"ab1" * 8, *"    \t\n\0\x1f\x7f\xa0\xadé\u0301"]
    for _ in range(500):
        cells = ["".join(characters[at] for at in rng.integers(len(characters), size=rng.integers(5))) for _ in "ab"]
        assert tidy_all(np.array(cells, object)) == list(map(tidy, cells))


def test_patterns_match_headers_of_any_kind():
    assert expand("q*, 7*", [" Q1", None, 7.0, "", "q\n2", "aq", ("q", 3)]) == ["Q1", "q 2", "7"]
    assert expand("Q*", ["q1", "q*"]) == ["Q*"]
    assert expand("*", []) == ["*"]
