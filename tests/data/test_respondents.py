"""Who counts as a respondent, in Python."""

import numpy as np
import pandas as pd
import pytest

from callbacktest import CallbackELRTest, CallbackWeighter, first_contacts, read_survey, read_totals
from callbacktest.exceptions import DataWarning

from helpers import DATA

FILES = DATA / "weights"
TABLE, TOTALS = pd.read_csv(FILES / "survey.csv"), read_totals(FILES / "totals.csv")
MEANINGS = {"complete": 1, "partial": 2, "refusal": [3, 4], "noncontact": 5, "other": 6, "unknown": 7, "ineligible": 8}


def fitted(outcomes, y, table=TABLE):
    return CallbackWeighter(totals=TOTALS, nonrespondents="ignorable").fit(table[[*outcomes, "sex", "age_band"]], y)


@pytest.mark.slow
@pytest.mark.parametrize("fieldwork", [[], ["attempt"], ["attempt", "reached"]])
def test_a_column_of_y_says_who_responded(fieldwork):
    y = TABLE[["region", *fieldwork]]
    usual, said = fitted(["trust"], y), y.assign(responded=TABLE["consent"].map({"Yes": True, "No": False}))
    for outcomes in (["income"], ["consent", "income"]):
        weighter = fitted(outcomes, said)
        assert weighter.weights_ == pytest.approx(usual.weights_)
        pd.testing.assert_frame_equal(weighter.rates(), usual.rates())
    assert "83 units" in weighter.diagnostics().set_index("code").loc["answers_unused", "message"]
    with pytest.raises(ValueError, match="Whether a unit responded"):
        fitted(["trust"], y.assign(responded=TABLE["disposition"]))


def test_two_items_that_refusers_have_are_noticed_too():
    table = TABLE.assign(mode=TABLE["consent"].notna().map({True: 1.0}))
    with pytest.warns(DataWarning, match="only for having .*'consent'"):
        fitted(["mode", "consent", "trust", "income"], TABLE[["region", "attempt", "reached"]], table)


def test_the_reader_takes_dispositions_and_the_papers_test_takes_what_it_returns():
    options = {"outcome": "income", "attempt": "attempt", "disposition": "disposition", "disposition_codes": MEANINGS}
    X, y = read_survey(FILES / "05_survey.csv", **options)
    assert list(y) == ["group", "attempt", "reached", "responded"]
    assert CallbackWeighter().fit(X, y).rates()["RR4"].iloc[-1] == pytest.approx(325 / (489 + 51 * 489 / 549))
    columns = {"outcome": "trust", "group": "region", "attempt": "attempt"}
    said = read_survey(FILES / "survey.csv", **columns, respondent={"consent": "Yes"})
    plain = read_survey(FILES / "survey.csv", **columns)
    statistics = [CallbackELRTest(nonrespondents="ignorable").fit(*each).statistic_ for each in (said, plain)]
    assert statistics[0] == statistics[1]


@pytest.mark.parametrize("typed", ["1e3", "1.0E3", "1,000", "1000,0"])
def test_an_id_that_differs_only_as_text_is_warned_of(typed):
    calls = pd.DataFrame({"id": [*map(str, range(980, 1000)), typed], "result": "Interview"})
    with pytest.warns(DataWarning, match="'1000'. They were not matched"):
        first_contacts(calls, unit="id", result="result", reached=["Interview"], units=np.arange(980, 1001).astype(str))


@pytest.mark.parametrize("order", [[1, None, 3], ["2024-03-01", None, "2024-03-09"]])
def test_a_call_with_no_number_or_date_follows_the_row_above_it(order):
    calls = pd.DataFrame({"id": np.repeat(range(10), 3), "result": ["Away", "Away", "Interview"] * 10})
    calls["when"] = [*order, *[order[0], 2 if order[0] == 1 else "2024-03-05", order[2]] * 9]
    with pytest.warns(DataWarning, match="no attempt number or time in row 1"):
        found = first_contacts(calls, unit="id", attempt="when", result="result", reached=["Interview"])
    assert found["attempt"].tolist() == [3] * 10
