"""What the cells mean: numbers, missing values, groups, attempts, counts and designs."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from callbacktest import read_survey
from callbacktest.exceptions import DataWarning

from helpers import load_survey


def table(sep=",", **cells):
    return io.StringIO(pd.DataFrame(cells).to_csv(index=False, sep=sep))


def outcomes(cells, sep=";", **options):
    return load_survey(table(sep, x=cells, g="A"), outcome="x", group="g", **options).X["x"]


def groups_of(cells, x=1, **options):
    return load_survey(table(g=cells, x=x), outcome="x", group="g", **options).y["g"]


def attempts(cells, x):
    return load_survey(table(g="A", t=cells, x=x), outcome="x", group="g", attempt="t").y["t"]


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1.234", "0.567"], {}, [1.234, 0.567]),
        (["1,234", "12,5"], {}, [1.234, 12.5]),
        (["1.234", "1.234.567"], {}, [1234, 1234567]),
        (["1,234", "1,234.5", "12,34,567"], {}, [1234, 1234.5, 1234567]),
        (["1.234", "987"], {"decimal": ","}, [1234, 987]),
        (["1.234", "987"], {"decimal": "."}, [1.234, 987]),
        (["1,234", "987"], {"decimal": ","}, [1.234, 987]),
        (["1.234", "5.670"], {"sep": ","}, [1.234, 5.67]),
        (["($1,200.50)", "-$3", "$-4", "−5", "$ 6"], {}, [-1200.5, -3, -4, -5, 6]),
        (["CHF 1'234.50", "１２", ".5", "1e3"], {}, [1234.5, 12, 0.5, 1000]),
        (["12%", "7,5 %"], {}, [12, 7.5]),
        (["TRUE", "FALSE", "NA"], {}, [1, 0, nan]),
        (["-9.0", "Refused", "12"], {"na_values": ["-9", "refused"]}, [nan, nan, 12]),
        (["999.999,00", "-9", "1,5"], {"na_values": [999999, -9]}, [nan, nan, 1.5]),
        (["99.999", "1.200"], {"na_values": "99.999", "decimal": ","}, [nan, 1200]),
    ],
)
def test_numbers(cells, options, expected):
    assert_array_equal(outcomes(cells, **options), expected)


@pytest.mark.parametrize(
    ("cells", "sep", "expected"),
    [(["1,234", "987"], ",", 1234), (["1.234", "987"], ",", 1.234), (["1.234", "5.678"], "\t", 1.234)],
)
def test_a_mark_read_by_convention_draws_a_warning(cells, sep, expected):
    with pytest.warns(DataWarning, match="decimal="):
        assert outcomes(cells, sep).iloc[0] == expected


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["1.234", "987"], {}, "'1.234' in row 2.*ambiguous"),
        (["1,234", "987"], {}, "ambiguous"),
        (["38.490", "987"] * 50, {}, "ambiguous"),
        (["1,234", "1.234"], {"sep": ","}, "ambiguous"),
        (["€1.234"], {"sep": ","}, "ambiguous"),
        (["1.5", "2,5"], {}, "mixes decimal points"),
        (["1.5"], {"decimal": ","}, "with the decimal mark ','"),
        (["$5", "€5"], {}, "mixes units"),
        (["5%", "0.05"], {}, "mixes units"),
    ],
)
def test_ambiguous_numbers(cells, options, message):
    with pytest.raises(ValueError, match=message):
        outcomes(cells, **options)


@pytest.mark.parametrize(
    "cell", ["about 5", "5k", "1_0", "1 2", "10-20", "1.2.3", "-", "None", "#DIV/0!", "inf", "10²", "FALSE"]
)
def test_unreadable_outcome_is_never_a_nonrespondent(cell):
    with pytest.raises(ValueError, match=r"Column 'x'.* in row 3.*na_values"):
        outcomes(["4", cell, ""])


RNG = np.random.default_rng(0)
INCOME, AGE, SCALE = RNG.lognormal(10, 0.7, 500).round(), RNG.integers(18, 91, 500), RNG.integers(1, 6, 500)


@pytest.mark.parametrize(
    ("data", "codes"),
    [
        (INCOME, [999999]),
        (INCOME, [-9]),
        (INCOME, [9999] * 20),
        (np.r_[INCOME, 0], [-1, -1, -2, -3]),
        (AGE, [999]),
        (AGE, [99] * 40),
        (SCALE, [8, 8, 9, 9]),
        (SCALE, [-1] * 10),
        (RNG.normal(size=500).round(2), [-99]),
    ],
)
def test_undeclared_missing_codes_draw_a_warning(data, codes):
    listed = ",".join(map(str, sorted(set(codes))))
    with pytest.warns(DataWarning, match=re.escape(f"na_values=[{listed.replace(',', ', ')}]")):
        assert outcomes(np.r_[data, codes], ",").count() == len(data) + len(codes)
    assert outcomes(np.r_[data, codes], ",", na_values=codes).count() == len(data)


@pytest.mark.parametrize(
    "data",
    [
        np.r_[INCOME, 9999],
        np.r_[AGE, 97, 99],
        RNG.integers(0, 100, 500),
        RNG.integers(1, 10, 500),
        SCALE - 3,
        SCALE * 2 - 1,
        np.r_[RNG.poisson(1.5, 500), 9],
        RNG.normal(12, 6, 500).round(),
        RNG.choice([499, 999, 1999, 9999], 500),
    ],
)
def test_ordinary_data_draw_no_warning(data):
    assert_array_equal(outcomes(data, ","), data)


@pytest.mark.parametrize(
    ("cells", "categories", "codes"),
    [
        (["NA", "None", "", "EU", "."], ["EU", "NA", "None"], [1, 2, -1, 0, -1]),
        (["10", "2.0", "2", "NA"], [2, 10], [1, 0, 0, -1]),
        (["1.1", "1.10"], ["1.1", "1.10"], [0, 1]),
        (["south", "Nörth", "No\u0308rth", " NÖRTH"], ["Nörth", "south"], [1, 0, 0, 0]),
    ],
)
def test_group_labels(cells, categories, codes):
    group = groups_of(cells)
    assert list(map(repr, group.cat.categories.tolist())) == list(map(repr, categories))
    assert group.cat.codes.tolist() == codes


def test_doubtful_groups_are_kept_with_a_warning():
    with pytest.warns(DataWarning, match="group is unknown"):
        assert groups_of(["EU", "NA", "AS"], x=["1", "2", "NA"]).tolist() == ["EU", "NA", "AS"]
    with pytest.warns(DataWarning, match="misspelling of 'North'"):
        assert groups_of(["North"] * 30 + ["Nrth"]).iloc[-1] == "Nrth"


def test_case_can_be_made_to_matter():
    with pytest.warns(DataWarning, match="'Aa' was read as 'AA'"):
        assert groups_of(["AA", "Aa", "AA"]).nunique() == 1
    assert groups_of(["AA", "Aa", "AA"], groups=["Aa", "AA"]).cat.codes.tolist() == [1, 0, 1]


def test_choosing_groups():
    file = table(g=["a1", "b1", "c1", "a1"], x=["1", "unreadable", "3", "4"])
    X, y = read_survey(file, outcome="x", group="g", groups=["C1", "a1"])
    assert X["x"].to_dict() == {2: 1, 4: 3, 5: 4}
    assert y["g"].cat.categories.tolist() == ["c1", "a1"]
    assert X.attrs["notes"] == ("Rows in other groups ('b1'), 1 in all, were left out.",)
    assert groups_of([1.0, 2.0, 3.0], groups=["3", "1.0"]).cat.categories.tolist() == [3, 1]
    with pytest.warns(DataWarning, match="no group.*: 3"):
        assert len(groups_of(["A", "", "B"], groups=["A", "B"])) == 2
    with pytest.raises(ValueError, match="Did you mean 'North'"):
        groups_of(["North", "East"], groups=["Nort", "East"])
    with pytest.raises(ValueError, match="twice"):
        groups_of(["North", "East"], groups=["North", "north"])


def test_a_list_of_missing_codes_is_for_outcomes_only():
    cells = {"g": [9, 1, 1], "t": [9, 1, 1], "x": [5, 9, 4], "z": [6, 9, 9]}
    options = {"outcome": ["x", "z"], "group": "g", "attempt": "t"}
    X, y = read_survey(table(**cells), na_values=[9], **options)
    assert_array_equal(X, [[5, 6], [nan, nan], [4, nan]])
    assert y.iloc[0].tolist() == [9, 9]
    X, y = read_survey(table(**cells), na_values={"X": 9, "g": [9], "t": [9]}, **options)
    assert_array_equal(X, [[5, 6], [nan, 9], [4, 9]])
    assert y.iloc[0].isna().all()


def test_attempts():
    assert_array_equal(attempts(["1", "2.000", "refused", "7", "NA"], [5, 6, nan, nan, 7]), [1, 2, nan, 7, nan])
    assert_array_equal(attempts(["refused"], [nan]), [nan])
    with pytest.warns(DataWarning, match="'99' in row 5"):
        attempts([1, 2, 3, 99], 5)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1", "twice"], "not a number: 'twice' in row 3"),
        (["1", "refused"], "with an outcome: 'refused' in row 3"),
        (["early", "late"], "order is unknown"),
    ],
)
def test_respondent_needs_a_readable_attempt(cells, message):
    with pytest.raises(ValueError, match=message):
        attempts(cells, 5)


def test_counts():
    cells, options = {"g": ["A", "B", "B"], "x": [5, 6, nan]}, {"outcome": "x", "group": "g", "count": "n"}
    assert load_survey(table(**cells, n=[2, 0, 1]), **options).counts.tolist() == [2, 0, 1]
    X, y = read_survey(table(**cells, n=[2, 0, 1]), **options)
    assert_array_equal(X["x"], [5, 5, nan])
    assert list(y["g"].items()) == [(2, "A"), (2, "A"), (4, "B")]
    for wrong in (-1, 1.5, nan):
        with pytest.raises(ValueError, match=r"whole numbers.*row 3"):
            read_survey(table(**cells, n=[2, wrong, 1]), **options)
    with pytest.raises(ValueError, match="sample_weight"):
        read_survey(table(**cells, n=10**12), **options)
    with pytest.raises(ValueError, match="count or strata, not both"):
        read_survey(table(**cells, n=1), strata="g", **options)


@pytest.mark.parametrize(("weights", "expected"), [("w", [0.5, 0, 2.5, 3]), (None, [1, 0, 1, 1])])
def test_design_keeps_other_groups_with_weight_zero(weights, expected):
    file = table(g=list("ABCA"), x=[1, 2, 3, 4], w=[0.5, 1.5, 2.5, 3], psu=["a", "A", "b", ""])
    survey = load_survey(file, outcome="x", group="g", weights=weights, clusters="psu", groups=["C", "A"])
    assert survey.weights.tolist() == expected
    assert survey.clusters.cat.codes.tolist() == [1, 0, 2, -1]
    assert survey.y["g"].tolist() == list("ABCA")
    assert survey.y["g"].cat.categories.tolist() == list("CAB")
    assert_array_equal(survey.X["x"], [1, nan, 3, 4])


def test_design_is_returned_and_its_errors_name_the_row_in_the_file():
    cells = {"g": list("ABAB"), "x": [1, 2, 3, 4], "s": list("nnss")}
    options = {"outcome": "x", "group": "g", "weights": "w", "strata": "s"}
    *_, design = read_survey(table(";", **cells, w=["0,5", "1", "2", "1,25"]), **options)
    assert list(design.weights) == [0.5, 1, 2, 1.25]
    assert list(design.strata) == list("nnss")
    with pytest.raises(ValueError, match="row 4 of column 'w'"):
        read_survey(table(**cells, w=[1, 1, nan, 1]), **options)


def test_a_short_code_stands_out_only_above_consecutive_attempts():
    with pytest.warns(DataWarning, match="attempts that look like missing-value codes: '9'"):
        attempts([1, 2, 3, 9] * 20, 1)
    assert attempts([1, 2, 4, 9] * 20, 1).max() == 9
