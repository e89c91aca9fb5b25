"""Dates and times of calls, however they are written and whichever rows come first."""

import numpy as np
import pandas as pd
import pytest

from callbacktest import first_contacts
from callbacktest._data.records import times
from callbacktest.exceptions import DataWarning


def log(start="2024-04-25", days=True):
    """Sixty units, each reached at its last call. Calls are days apart, or may share a day."""
    rng = np.random.default_rng(0)
    unit = np.repeat(np.arange(60), rng.integers(1, 6, 60))
    calls = pd.DataFrame({"id": unit, "n": pd.Series(unit).groupby(unit).cumcount() + 1})
    day = rng.integers(25, size=60)[unit] + (3 * calls["n"] if days else calls["n"] // 3)
    minutes = 8 * 60 + calls["n"] % 3 * 270 + rng.integers(200, size=len(unit))
    calls["t"] = pd.Timestamp(start) + pd.to_timedelta(day, "D") + pd.to_timedelta(minutes, "min")
    return calls.assign(result=np.where(calls["n"] == calls.groupby("id")["n"].transform("max"), "Interview", "Away"))


def is_right(calls, attempt="t", **options):
    found = first_contacts(calls, unit="id", attempt=attempt, result="result", reached=["Interview"], **options)
    return found["attempt"].sort_index().tolist() == calls.groupby("id")["n"].max().tolist()


def written(calls, pattern):
    return calls["t"].dt.strftime(pattern)


WITH_CLOCKS = [
    "%Y-%m-%dT%H:%M:%S.000Z", "%Y-%m-%d %H:%M:%S UTC", "%Y-%m-%d %H:%M:%S+01:00", "%Y/%m/%d %I:%M %p", "%d.%m.%Y %H:%M",
    "%d/%m/%y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%b %d, %Y %I:%M:%S %p", "%B %dth, %Y at %I:%M %p", "%d%b%Y %H:%M:%S",
    "%d%b%Y:%H:%M:%S", "%d%b%y:%H:%M:%S", "%d-%b-%y %H:%M", "%a %b %d %H:%M:%S UTC %Y", "%a, %d %b %Y %H:%M:%S GMT",
    "%a %b %d %Y %H:%M:%S GMT+0100 (CET)", "%H:%M %d/%m/%Y", "%d/%m/%Y %Hh%M", "%Y%m%d%H%M", "%d%m%Y%H%M%S",
    "%Y%m%dT%H%M%S", "%Y%m%d %H:%M", "%m/%d/%Y %I:%M %p EST", "%d %b %H:%M",
]  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("pattern", WITH_CLOCKS)
def test_times_in_any_order_of_rows(pattern):
    calls = log(days=False)
    for texts in (
        written(calls, pattern),
        written(calls, pattern).str.lower().str.replace(r"\b0(\d[/:.]\d)", r"\1", n=1, regex=True),
    ):
        for order in (calls["t"].dt.hour, -calls["t"].dt.month):
            assert is_right(calls.assign(t=texts).iloc[order.argsort()])


@pytest.mark.parametrize("start", ["2024-02-20", "2023-12-15"])
@pytest.mark.parametrize("pattern", ["%d%m%Y", "%m%d%Y", "%Y%m%d", "%d%m%y", "%y%m%d", "%d/%m", "%b %d", "%d.%m.%y"])
def test_dates_that_may_look_like_numbers(pattern, start):
    calls = log(start)
    texts = written(calls, pattern)
    assert is_right(calls.assign(t=texts)[::-1])
    assert is_right(calls.assign(t=texts)[::-1], time_format=pattern)
    if texts.str.isdigit().all():
        assert is_right(calls.assign(t=texts.astype(int))[::-1])


@pytest.mark.parametrize(
    ("epoch", "unit"), [("1899-12-30", "1D"), ("1960-01-01", "1D"), ("1960-01-01", "1ms"), ("1970-01-01", "1s")]
)
def test_days_or_seconds_since_an_epoch(epoch, unit):
    calls = log(days=False)
    assert is_right(calls.assign(t=(calls["t"] - pd.Timestamp(epoch)) / pd.Timedelta(unit))[::-1])


def test_zones_are_allowed_for():
    calls = log(days=False)
    far = (calls["t"] - pd.Timedelta(hours=8)).dt.strftime("%d/%m/%Y %H:%M -0800")
    assert is_right(calls.assign(t=far.where(calls["n"] % 2 == 0, written(calls, "%d/%m/%Y %H:%M UTC"))))
    with pytest.raises(ValueError, match="in one format"):
        is_right(calls.assign(t=written(calls, "%d/%m/%Y %H:%M") + np.where(calls["n"] % 2, " EST", " PST")))


@pytest.mark.parametrize("clock", ["%H:%M", "%I:%M%p", "%H%M", "%H.%M"])
def test_a_time_of_day_needs_its_date(clock):
    calls = log(days=False)
    calls = calls.assign(date=written(calls, "%d/%m/%Y"), t=written(calls, clock))[::-1]
    assert is_right(calls, ["date", "t"])
    assert is_right(calls, "date,t", time_format="%d/%m/%Y")
    assert is_right(calls, "date,t", time_format=f"%d/%m/%Y {clock}")
    # The suite makes the warning an error.
    with pytest.raises((ValueError, DataWarning), match="times of day"):
        is_right(calls)


def test_numbering_that_starts_again_at_a_reissue():
    calls = log()
    assert is_right(calls.assign(issue=1 + (calls["n"] > 2), t=calls["n"] - 2 * (calls["n"] > 2))[::-1], ["issue", "t"])


def test_two_readings_that_disagree_need_the_format():
    calls = log().assign(
        t=lambda calls: calls["n"].map({1: "11/03/24", 2: "12/03/24", 3: "01/04/24", 4: "02/04/24", 5: "03/04/24"})
    )
    with pytest.raises(ValueError, match=r"changes the order of the calls.*time_format"):
        is_right(calls)
    assert is_right(calls, time_format="%d/%m/%y")
    with pytest.raises(ValueError, match="do not have the format time_format='%Y-%m-%d'"):
        is_right(calls, time_format="%Y-%m-%d")


def test_a_twelve_hour_clock_without_its_marks():
    with pytest.warns(DataWarning, match="no am or pm"):
        assert is_right((calls := log()).assign(t=written(calls, "%d/%m/%Y %I:%M")))


def test_rows_in_order_and_backwards():
    assert is_right(log(), None)
    with pytest.warns(DataWarning, match="If the latest call comes first"):
        assert not is_right(log()[::-1], None)


@pytest.mark.parametrize("pattern", WITH_CLOCKS)
def test_lines_of_one_shape_break_where_each_would_alone(pattern):
    lines = written(log("2024-05-01").head(40), pattern).str.lower().tolist()
    found = [np.array(texts, object)[codes] for codes, texts in times._around_clocks("\n".join(lines))]
    assert [*zip(*found, strict=True)] == [times._PARTS.findall(line)[0] for line in lines]
