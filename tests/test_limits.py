"""Work past a limit is refused at once and by name. Memory is tried in real processes, under real caps."""

import re
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from callbacktest import CallbackELRTest, CallbackWeighter, read_survey
from callbacktest._cli.main import main
from callbacktest._utils import memory

from helpers import framed_survey, weighter_of

pytestmark = pytest.mark.slow
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
FIELDWORK = (
    "sample.csv --outcome y --group g --calls calls.csv --id id --attempt n --result result --reached-codes Interview"
)
COMMANDS = {
    "test": f"test {FIELDWORK}",
    "design": f"test {FIELDWORK} --weights w --clusters psu",
    "weight": f"weight {FIELDWORK} --auxiliary area --replicates 20 --output weights.csv",
}
# Leaves the command so many bytes beyond what its imports took, and prints its exit code and the bytes it added.
CAPPED = """
import re, resource, sys
import numpy as np
from callbacktest._cli import main, testing, weight

def status(key):
    return 1024 * int(re.search(key + r":\\s+(\\d+)", open("/proc/self/status").read())[1])

kind, room, *words = sys.argv[1:]
if kind != "none":
    cap = status({"AS": "VmSize", "DATA": "VmData"}[kind]) + int(float(room))
    resource.setrlimit(getattr(resource, "RLIMIT_" + kind), (cap, cap))
before = status("VmRSS")
code = main.main(words)
print(code, status("VmHWM") - before)
"""


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    folder, rng, n = tmp_path_factory.mktemp("records"), np.random.default_rng(0), 300_000
    ids, first = np.char.add("HH", np.arange(n).astype(str)), rng.geometric(0.3, n)
    sample = pd.DataFrame(
        {"id": ids, "g": rng.integers(2, size=n), "y": np.where(first <= 4, rng.gamma(3, size=n), np.nan)}
    )
    sample = sample.assign(
        w=rng.uniform(1, 2, n).round(2), psu=rng.integers(3000, size=n), area=rng.choice(["a", "b"], n)
    )
    sample.to_csv(folder / "sample.csv", index=False)
    unit, call = np.nonzero(np.arange(4) < first[:, None])
    results = np.where(first[unit] == call + 1, "Interview", "No answer")
    pd.DataFrame({"id": ids[unit], "n": call + 1, "result": results}).to_csv(folder / "calls.csv", index=False)
    return folder


def capped(folder, kind, room, command):
    words = [sys.executable, "-c", CAPPED, kind, str(room), *command.split()]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, timeout=120, check=True)
    return *map(int, done.stdout.split()[-2:]), done.stderr


@on_linux
@pytest.mark.parametrize("command", COMMANDS.values(), ids=COMMANDS)
def test_the_memory_estimate_holds_for_all_files_together(records, command):
    code, used, _ = capped(records, "none", 0, command)
    assert code == 0
    # With just the room that the run took, it is refused before it starts.
    code, _, message = capped(records, "DATA", used, command)
    assert code == 2
    assert used <= 1e9 * float(re.search(r"need about ([\d.]+) GB", message)[1]) + 5e6 <= 2.5 * used


@on_linux
@pytest.mark.parametrize("kind", ["AS", "DATA"])
def test_files_that_fit_one_by_one_are_refused_together(records, kind):
    # The sample is judged to need 95 MB, and the log 125 MB.
    code, _, message = capped(records, kind, 190e6, COMMANDS["test"])
    assert code == 2
    assert "The file and --calls have about" in message


@pytest.mark.parametrize(
    ("line", "path"),
    [("0::/jobs/mine", "jobs/memory.max"), ("4:cpu,memory:/jobs/mine", "memory/jobs/memory.limit_in_bytes")],
)
def test_a_limit_on_a_parent_control_group_counts(tmp_path, monkeypatch, line, path):
    (tmp_path / "cgroup").write_text(f"7:pids:/other\n{line}\n")
    monkeypatch.setattr(memory.psutil.Process, "memory_info", lambda self: SimpleNamespace(rss=102.4e6))
    parent = tmp_path / path
    (parent.parent / "mine").mkdir(parents=True)
    parent.write_text("300000000\n")
    (parent.parent / "mine" / parent.name).write_text("max\n")
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path)
    assert (memory.Memory().limit, memory.Memory().free) == (300e6, 300e6 - 102.4e6)


def test_arrays_too_large_for_memory_are_refused(monkeypatch, example):
    weighter = weighter_of(*framed_survey())
    monkeypatch.setattr(memory, "_limits", lambda: [(1000, "none")])
    monkeypatch.setattr(memory, "_TRIFLE", 0)
    with pytest.raises(ValueError, match=r"100 replicates of .* units need about"):
        weighter.replicate_weights(100)
    with pytest.raises(ValueError, match=r"columns of auxiliaries for .* units need about"):
        weighter_of(*framed_survey())
    with pytest.raises(ValueError, match="distinct outcomes need about"):
        CallbackELRTest().fit(*example)


@pytest.mark.parametrize(
    ("command", "flag", "limit"), [("test", "--bootstrap", 1_000_000), ("weight", "--replicates", 10_000)]
)
def test_too_many_resamples_are_refused_before_the_file_is_opened(capsys, command, flag, limit):
    with pytest.raises(SystemExit):
        main([command, "absent.csv", "--outcome", "y", "--group", "g", flag, str(limit + 1)])
    assert f"the limit is {limit:,}" in capsys.readouterr().err


def test_too_many_resamples_are_refused_in_python(fitted, example):
    known = pd.DataFrame({"z": np.arange(len(example[0])) % 7}, example[0].index)
    for step in (fitted.bootstrap, fitted.check_fit, fitted.compare_assumptions):
        with pytest.raises(ValueError, match="the limit is 1,000,000"):
            step(n_resamples=10**9)
    with pytest.raises(ValueError, match="the limit is 1,000,000"):
        fitted.test("bootstrap", 10**9)
    with pytest.raises(ValueError, match="the limit is 1,000,000"):
        fitted.check_known(known, 10**9)
    with pytest.raises(ValueError, match="the limit is 10,000"):
        weighter_of(*framed_survey()).replicate_weights(10_001)


def test_too_many_outcomes_are_refused(tmp_path, capsys):
    X = pd.DataFrame(np.ones((4, 5001))).add_prefix("q")
    with pytest.raises(ValueError, match="5,001 outcomes, and the limit is 5,000"):
        CallbackWeighter().fit(X, [0, 0, 1, 1])
    X.assign(a=1).to_csv(tmp_path / "wide.csv", index=False)
    assert main(["weight", str(tmp_path / "wide.csv"), "--outcome", "q*", "--attempt", "a"]) == 2
    assert "5,001 outcomes, and the limit is 5,000" in capsys.readouterr().err


def test_too_many_auxiliaries_are_refused():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(2000, 501))).add_prefix("z")
    auxiliaries, X["y"] = list(X), np.where(rng.random(2000) < 0.7, rng.normal(size=2000), np.nan)
    with pytest.raises(ValueError, match="501 columns, and the limit is 500"):
        CallbackWeighter(auxiliaries, nonrespondents="ignorable").fit(X, np.zeros(2000))


def test_too_many_result_columns_are_refused(tmp_path):
    pd.DataFrame("a", range(50), [f"r{at}" for at in range(3000)]).assign(y=1, g=0).to_csv(
        tmp_path / "wide.csv", index=False
    )
    with pytest.raises(ValueError, match="3,000 columns, and the limit is 500"):
        read_survey(tmp_path / "wide.csv", outcome="y", group="g", result="r*", reached_codes=["a"])
