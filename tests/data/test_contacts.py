"""`first_contacts`: the order of calls, their results, and the units they belong to."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from callbacktest import first_contacts
from callbacktest._data.records.identifiers import Identifiers, match_identifiers
from callbacktest._io.formats.column import FileColumn
from callbacktest._io.roles.joining import identifier_cells
from callbacktest._utils.messages import Notes, held_warnings
from callbacktest.exceptions import DataWarning

CALLS = pd.DataFrame(
    {
        "id": [7, 7, 7, 8, 8, 9, 9, 9],
        "visit": [1, 2, 3, 1, 2, 1, 2, 3],
        "result": ["Away", "Refusal", "Interview", "Away", "Away", "Away", "Away", "Interview"],
    }
)
ANSWER = {7: [2, True], 8: [2, False], 9: [3, True]}
DAYS = pd.Timestamp("2024-01-11") + pd.to_timedelta(CALLS["visit"] * 7 + CALLS["id"], "D")


def contacts(calls=CALLS, **options):
    settings = {"unit": "id", "attempt": "visit", "result": "result", "reached": ["Interview", "Refusal"]}
    return first_contacts(calls, **settings | options)


def as_dict(table):
    return {unit: [attempt, reached] for unit, attempt, reached in table.itertuples()}


@pytest.mark.slow
@given(st.lists(st.lists(st.sampled_from(["a", "b", "c"]), min_size=1, max_size=5), min_size=1), st.randoms())
def test_long_and_wide_records_match_a_plain_loop(histories, random):
    histories = [["a", "b"], ["c"], *histories]
    expected = {
        unit: next(([at, True] for at, result in enumerate(history, 1) if result != "c"), [len(history), False])
        for unit, history in enumerate(histories)
    }
    rows = [(unit, at, result) for unit, history in enumerate(histories) for at, result in enumerate(history, 1)]
    random.shuffle(rows)
    assert as_dict(contacts(pd.DataFrame(rows, columns=CALLS.columns), reached=["a", "b"])) == expected
    wide = pd.DataFrame([dict(enumerate(history)) for history in histories]).add_prefix("r")
    found = first_contacts(wide.assign(id=wide.index), unit="id", result=list(wide), reached=["a", "b"])
    assert as_dict(found) == expected


ORDERS = {
    "text": CALLS["visit"].astype(str),
    "counted from 0": CALLS["visit"] - 1,
    "times": DAYS,
    "times with a zone": DAYS.dt.tz_localize("UTC"),
    "dates as objects": DAYS.dt.date,
    "durations": DAYS - DAYS.min(),
    "ISO text": DAYS.dt.strftime("%Y-%m-%d %H:%M"),
    "day first": DAYS.dt.strftime("%d/%m/%Y"),
    "month first": DAYS.dt.strftime("%m/%d/%Y"),
    "date numbers": DAYS.dt.strftime("%Y%m%d").astype(int),
    "serial numbers": CALLS["visit"] * 20 + CALLS["id"],
    "named": pd.Categorical.from_codes(CALLS["visit"] - 1, ["mail", "call", "visit"], ordered=True),
}


@pytest.mark.parametrize("kind", ORDERS)
def test_every_kind_of_order(kind):
    assert as_dict(contacts(CALLS.assign(visit=ORDERS[kind])[::-1])) == ANSWER


def test_polars_and_the_join_to_a_sample():
    table = contacts(pl.from_pandas(CALLS))
    assert as_dict(table) == ANSWER
    assert list(pd.DataFrame({"id": [9, 7]}).join(table, on="id")["attempt"]) == [3, 2]


def test_it_reports_each_result_and_merges_spellings():
    table = contacts(CALLS.replace({"result": {"Refusal": " interview."}}), reached=["INTERVIEW"])
    assert as_dict(table) == ANSWER
    assert table.attrs["notes"] == (
        "Results counted as reached: 'Interview' or 'interview.' (3).",
        "Results counted as not reached: 'Away' (5).",
    )
    numbered = CALLS.assign(result=CALLS["result"].map({"Away": "03", "Refusal": "02", "Interview": "1.0"}))
    assert as_dict(contacts(numbered, reached=[1, 2.0])) == as_dict(contacts(reached=["int*", "R*"])) == ANSWER


@pytest.mark.parametrize(
    ("listed", "other"),
    [
        ("Refusal", "Refused"),
        ("Completed interview", "Complete interview"),
        ("Call back", "Callback"),
        ("Refusal", "Refsual"),
        ("Appointment", "<b>Appointment</b>"),
    ],
)
def test_a_result_spelled_another_way_is_named(listed, other):
    calls = CALLS.assign(result=[listed, other, *["Away"] * 6])
    with pytest.warns(DataWarning, match=f"'{other}' was counted as not reached, but resembles '{listed}'"):
        contacts(calls, reached=[listed])


@pytest.mark.parametrize(
    ("listed", "other"),
    [
        ("Contact made", "No contact made"),
        ("Eligible unit", "Ineligible unit"),
        ("Result code 11", "Result code 12"),
        (1.1, 11),
    ],
)
def test_opposite_results_draw_no_warning(listed, other):
    table = contacts(CALLS.assign(result=[listed, *[other] * 7]), reached=[listed])
    assert list(table["reached"]) == [True, False, False]


@pytest.mark.parametrize(
    "units", [["007", "008", "009", "010"], [7.0, 8.0, 9.0, 10.0], pd.Series([" 7", "8.0", "9", "x"])]
)
def test_ids_typed_differently_are_matched(units):
    with pytest.warns(DataWarning, match="No call is recorded for 1 unit"):
        table = contacts(pd.concat([CALLS, CALLS[:2].assign(id=5)]), units=units)
    assert list(table.index) == list(units)
    assert table.to_numpy().tolist() == [*ANSWER.values(), [0, False]]
    assert "Left out 2 calls to 1 unit outside the sample: 5." in table.attrs["notes"]


def test_ids_that_the_sample_tells_apart_stay_apart():
    calls = CALLS.assign(id=CALLS["id"].map({7: "007", 8: "7", 9: "9"}))
    assert contacts(calls, units=["7", "007", "9"]).to_numpy().tolist() == [ANSWER[8], ANSWER[7], ANSWER[9]]


@pytest.mark.parametrize(
    ("calls", "options", "message", "changed"),
    [
        (pd.concat([CALLS, CALLS[3:5]]), {}, "repeated in rows 3, 4 of column 'visit'; each was counted once", {}),
        (CALLS.drop(6), {}, "gaps for 1 unit.*If they are days", {}),
        (
            CALLS.assign(result=CALLS["result"].mask(CALLS.index == 1)),
            {"reached": ["Interview"]},
            "no result in row 1",
            {7: [3, True]},
        ),
        (CALLS.assign(visit=DAYS.mask(CALLS.index == 1, DAYS[0])), {}, "same time in row 1", {}),
    ],
)
def test_doubtful_calls_are_counted_with_a_warning(calls, options, message, changed):
    with pytest.warns(DataWarning, match=message):
        assert as_dict(contacts(calls, **options)) == ANSWER | changed


def test_doubtful_ids_and_padding_draw_a_warning():
    with pytest.warns(DataWarning, match="'007' and '7'.*kept as different units"):
        assert len(contacts(CALLS.assign(id=CALLS["id"].map({7: "007", 8: "7", 9: "9"})))) == 3
    with pytest.warns(DataWarning, match="'H-9' and 'H009'.*not matched|No call is recorded") as caught:
        contacts(CALLS.assign(id=CALLS["id"].map({7: "H007", 8: "H008", 9: "H-9"})), units=["H007", "H008", "H009"])
    assert len(caught) == 2
    wide = CALLS.pivot(index="id", columns="visit", values="result").fillna("Not applicable").reset_index()
    with pytest.warns(DataWarning, match="If a code stands for no call"):
        first_contacts(wide, unit="id", result=[1, 2, 3], reached=["Interview"])


@pytest.mark.parametrize(
    ("calls", "options", "message"),
    [
        (
            CALLS,
            {"reached": ["Interview", "Refusel"]},
            "'Refusel' is listed as reached, but never occurs.*mean 'Refusal'",
        ),
        (CALLS, {"reached": []}, "at least one result"),
        (CALLS, {"unit": "idd"}, "no column 'idd'"),
        (CALLS, {"attempt": None, "result": ["result", "visit"]}, "repeat an ID.*one row for each unit"),
        (CALLS, {"result": ["result", "visit"]}, "one result column and an attempt column"),
        (CALLS, {"units": [7, 8, 9, 7]}, r"sample repeats an ID \(7\) in rows 0, 3"),
        (CALLS, {"units": ["7", "007", "8"]}, "'7' and '007', and the call log does not tell them apart"),
        (CALLS, {"units": ["H7", "H8"]}, r"No ID of the call log \(7, 8, 9\) is in the sample \('H7'"),
        (CALLS.assign(id=[7, None, 7, 8, 8, 9, 9, 9]), {}, "ID is missing in row 1"),
        (CALLS.assign(visit=[1, 1, 2, 1, 2, 1, 2, 3]), {}, "same attempt number twice in rows 0, 1.*reissued"),
        (CALLS.assign(visit=[1, np.nan, 3, 1, 2, 1, 2, 3]), {}, "no attempt number or time in row 1"),
        (CALLS.assign(visit=[1, -9, 3, 1, 2, 1, 2, 3]), {}, "negative or not a number: -9 in row 1"),
        (CALLS.assign(visit=[1, 999, 3, 1, 2, 1, 2, 3]), {}, "too large: 999 in row 1"),
        (CALLS.assign(visit=[0, 2, 3, 1, 2, 1, 2, 3]), {}, "numbered 0 in row 0"),
        (
            CALLS.assign(visit=CALLS["visit"].map({1: "first", 2: "second", 3: "third"})),
            {},
            "neither a number nor a date",
        ),
        (
            CALLS.assign(visit=CALLS["visit"].map({1: "02/01/2024", 2: "01/02/2024", 3: "03/03/2024"})),
            {},
            "day or the month",
        ),
    ],
)
def test_records_that_cannot_be_read(calls, options, message):
    with pytest.raises(ValueError, match=message):
        contacts(calls, **options)


def test_full_width_digits_are_attempt_numbers():
    assert as_dict(contacts(CALLS.assign(visit=CALLS["visit"].map({1: "1", 2: "\uff12", 3: "3"})))) == ANSWER


def test_an_empty_column_of_results_is_named():
    with pytest.raises(ValueError, match="No call has a result in column 'result'"):
        contacts(CALLS.assign(result=""))


@pytest.mark.slow
@settings(max_examples=200)
@given(
    st.sampled_from(["019", "19a-", "019aA.+e "]).flatmap(
        lambda letters: st.lists(st.text(letters, min_size=1, max_size=9), min_size=2, max_size=12, unique=True)
    ),
    st.integers(0, 12),
)
def test_the_quick_way_to_match_ids_agrees_with_the_careful_one(texts, n_sampled):
    def places(kind):
        def identifiers(own):
            cells = FileColumn("id", np.array(own, kind), np.arange(len(own)), np.arange(len(own)))
            return Identifiers.of([identifier_cells(cells)])

        try:
            with held_warnings():
                return match_identifiers(
                    identifiers(texts[::-1]), identifiers(texts[: n_sampled + 1]), "log", Notes()
                ).tolist()
        except ValueError as error:
            return str(error)

    assert places(str) == places(object)


@pytest.mark.parametrize(("n_units", "most"), [(126, 3), (127, 3), (128, 3), (3, 126), (3, 127), (3, 128)])
@pytest.mark.parametrize("order", ["visit", "time"])
def test_counts_at_the_limits_of_narrow_types(n_units, most, order):
    rng = np.random.default_rng(most)
    calls = pd.MultiIndex.from_product([range(n_units), range(1, most + 1)], names=["id", "visit"]).to_frame(False)
    calls["time"] = pd.Timestamp("2024-03-01") + pd.to_timedelta(calls["visit"], "D")
    calls["result"] = np.where((rng.random(len(calls)) < 2 / most) & (calls["id"] > 0), "Home", "Away")
    first = calls[calls["result"] == "Home"].groupby("id")["visit"].min().reindex(range(n_units))
    for log in calls, calls.sample(frac=1, random_state=0):
        with held_warnings():
            found = first_contacts(log, unit="id", attempt=order, result="result", reached=["Home"]).sort_index()
        assert found["attempt"].dtype == np.int64
        assert found["attempt"].tolist() == first.fillna(most).tolist()
        assert found["reached"].tolist() == first.notna().tolist()
