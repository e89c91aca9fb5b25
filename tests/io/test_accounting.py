"""Every row of a sample, a call log and a file of answers is counted once, whatever became of it."""

import io
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from callbacktest import CallbackDRM, first_contacts, read_survey
from callbacktest.datasets import load_fieldwork
from callbacktest.exceptions import DataWarning

LOG = {"id": "id", "attempt": "n", "result": "result", "reached_codes": ["yes"], "ineligible_codes": ["vacant"]}
units = st.tuples(
    st.sampled_from(["A", "B", "C", ""]),
    st.lists(st.sampled_from(["away", "yes", "vacant"]), max_size=3),
    st.booleans(),
    st.booleans(),
)


def text(table):
    return io.StringIO(table.to_csv(index=False))


def fate(group, results, has_answer):
    if group not in ("A", "B"):
        return "other_group"
    if results[-1:] == ["vacant"]:
        return "ineligible"
    if has_answer:
        return "answered" if "yes" in results else "incomplete"
    return "reached_without_answer" if "yes" in results else "never_reached" if results else "never_worked"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::callbacktest.exceptions.DataWarning")
@given(st.lists(units, max_size=40), st.booleans())
def test_the_counts_add_up_to_the_rows_of_the_files(others, has_design):
    every = dict(enumerate([("A", ["yes"], True, True), ("B", ["vacant", "yes"], True, True), *others]))
    inside = {at: unit[:3] for at, unit in every.items() if unit[3]}
    sample = pd.DataFrame({"id": list(inside), "g": [unit[0] for unit in inside.values()], "w": 2})
    calls = pd.DataFrame(
        [(at, *call) for at, unit in every.items() for call in enumerate(unit[1], 1)], columns=["id", "n", "result"]
    )
    answers = pd.DataFrame([(at, at / 2) for at, unit in every.items() if unit[2]], columns=["id", "x"])
    options = {
        "calls": text(calls),
        "answers": text(answers),
        "groups": ["A", "B"],
        "weights": "w" if has_design else None,
    }
    X, *_ = read_survey(text(sample), outcome="x", group="g", drop_incomplete=True, **LOG, **options)
    account = X.attrs["rows"]
    table = pd.DataFrame(account["groups"]).fillna({"group": ""}).set_index("group")
    counts = table.drop(columns=["rows_read", "calls", "answers"]).stack()
    assert counts[counts > 0].to_dict() == Counter((unit[0], fate(*unit)) for unit in inside.values())
    assert table["rows_read"].sum() == counts.sum() == len(sample)
    for name, file in {"calls": calls, "answers": answers}.items():
        assert table[name].sum() == account[name]["matched"] == file["id"].isin(sample["id"]).sum()
        assert account[name]["matched"] + account[name]["unmatched"] == account[name]["rows_read"] == len(file)
    assert sum(each["count"] for each in account["results"]) == len(calls)
    assert X["x"].dropna().tolist() == [
        at / 2 for at, unit in inside.items() if fate(*unit) in ("answered", "incomplete")[: 1 + has_design]
    ]


@pytest.mark.slow
def test_a_summary_shows_the_account_only_while_it_holds():
    sample, calls = load_fieldwork()
    codes = ["Interview", "Refusal", "Appointment"]
    X, y = read_survey(
        text(sample),
        outcome="income",
        calls=text(calls),
        id="id",
        attempt="visit",
        result="result",
        reached_codes=codes,
    )
    assert f"Of {len(calls):,} rows of calls, 0 matched no unit" in " ".join(
        CallbackDRM("rank").fit(X, y).summary(details=True).split()
    )
    assert "every row" not in CallbackDRM("rank").fit(X[1:], y[1:]).summary(details=True)


def test_ineligible_units_keep_their_clusters_and_may_come_from_one_final_result():
    table = "x,t,final,psu\n5,1,Interview,1\n,1,Vacant,2\n6,2,Interview,3\n,2,No contact,3\n"
    options = {"outcome": "x", "attempt": "t", "reached": "final", "reached_codes": ["Interview"]}
    assert read_survey(io.StringIO(table), ineligible_codes="vacant", **options)[0].index.tolist() == [2, 4, 5]
    assert "3 clusters" in repr(
        read_survey(io.StringIO(table), ineligible_codes="vacant", clusters="psu", **options)[2]
    )
    with pytest.warns(DataWarning, match="'Vacant' .1 unit.*ineligible_codes"):
        read_survey(io.StringIO(table), **options)


def simulated_log(seed, n_units=400, ineligible=0.0):
    rng, rows = np.random.default_rng(seed), []
    chance, most, give_up = rng.uniform(0.15, 0.7), rng.integers(2, 10), rng.choice([0, 0.1, 0.4])
    for unit in range(n_units):
        is_empty = rng.random() < ineligible
        for attempt in range(1, most + 1):
            is_settled = rng.random() < chance
            rows.append(
                (
                    unit // 7,
                    unit % 7,
                    attempt,
                    (40 if is_empty else rng.choice([1, 2]))
                    if is_settled
                    else rng.choice([30, 31, 32], p=[0.8, 0.19, 0.01]),
                )
            )
            if is_settled or rng.random() < give_up:
                break
    return pd.DataFrame(rows, columns=["psu", "hh", "n", "result"])


def contacts(calls, **options):
    return first_contacts(calls, unit=["psu", "hh"], attempt="n", result="result", reached=["1-2"], **options)


@pytest.mark.parametrize("seed", range(5))
def test_an_unnamed_code_that_ends_the_calls_is_noticed_and_a_clean_log_is_not(seed):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert list(contacts(simulated_log(seed))) == ["attempt", "reached"]
    calls = simulated_log(seed, ineligible=0.25)
    with pytest.warns(DataWarning, match=r"end a unit's calls early[^:]*: '40' \(\d+ units\)\."):
        contacts(calls)
    found = contacts(calls, ineligible=[40], units=calls[["psu", "hh"]].drop_duplicates().astype(str))
    assert found["eligible"].tolist() == (calls.groupby(["psu", "hh"])["result"].last() != 40).tolist()


def test_a_log_of_events_and_a_lone_attempt():
    calls = simulated_log(0)
    assigned = calls[calls["n"] == 1].assign(n=0, result=90)
    with pytest.warns(DataWarning, match="No unit was reached before attempt 2.*log of events"):
        contacts(pd.concat([assigned, calls]))
    with pytest.warns(DataWarning, match="If 99 in row 0 of column 'n' is a missing-value code"):
        contacts(calls.assign(n=calls["n"].mask(calls.index == 0, 99)))
    with pytest.warns(DataWarning, match="attempts that look like missing-value codes: '99'"):
        read_survey(
            text(pd.DataFrame({"x": 5.5, "t": [*[1] * 40, *[2] * 30, *[3] * 20, 99]})), outcome="x", attempt="t"
        )


@pytest.mark.slow
def test_limits_on_results():
    notes = pd.DataFrame({"id": range(6000), "result": [f"Contact, note {at}" for at in range(6000)]})
    with pytest.raises(ValueError, match=r"6,000 different results in column 'result', and the limit is 5,000"):
        first_contacts(notes, unit="id", result="result", reached=["Contact*"])
    wide = pd.DataFrame("a", [0], [f"r{at}" for at in range(501)]).assign(id=1)
    with pytest.raises(ValueError, match="501 columns, and the limit is 500"):
        first_contacts(wide, unit="id", result="r*", reached=["a"])
