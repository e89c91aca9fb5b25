"""What a release offered still works and gives the same numbers. Only additions pass."""

import copy
import json
import re
from functools import cache
from pathlib import Path

import pytest

import record
from helpers import ROOT

RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))}
#: Patterns for the paths of recorded numbers that were wrong, each with words of the changelog's entry that says so.
CORRECTED = {
    "0.2.0": {
        "/reached.design[/:]": "`fpc` shrinks only the variance of sampling",
        "/average.errors[/:]": 'Replicates follow `lonely_psu="average"`',
    },
    "0.3.0": {
        # Row 1 is the outcome that has categories.
        r"/(weighter\.\w+\.tests/\w+/1:|command\.weight/1/)": "Tests of categories",
        "/respondents_only/": "A file of respondents only held each group",
        "/binary/(wide_)?(lower|upper)/": "A number that is 0 or 1",
        r"/(command\.weight|weighter)[^:]*/wide_(lower|upper|pvalue)": "Wide intervals and p-values were",
        "/rank_verdict": "A test of mean ranks was said",
    },
    "0.4.0": {
        r"/(grid\.zeros|warnings\.candidates)[/:]": "eight of the nine default candidates failed",
        r"/(large\.\w+/0|model\.estimates|limits\.(groups|ranks|assumptions))/(lower|upper)": "Intervals took q to be",
        r"/limits\.alike/(lower|upper)/(5|8|11):": "a difference of quantiles on ranks",
        r"/grid\.binary/1:": "An outcome with two values",
        r"/domains\.estimates/\w+/1[6-9]:": "In the total of a filter question",
        "/lonely.total/(se|lower|upper)/": 'Under `lonely_psu="adjust"`',
        "/nested.universes/": "An answer from outside one universe",
    },
}
#: The JSON's sentences, whose wording is free to change. Their keys and codes are not.
WORDING = r"/command/(verdict|diagnostics/\d+/message): (?!.* became absent$)"


@cache
def current(part):
    return getattr(record, part)()


def broken_signatures(old, new):
    for name, before in old.items():
        if name not in new:
            yield name
            continue
        # A required parameter may gain a default.
        given = {each.rsplit(" ", 1)[0]: each for each in new[name] if each.count(" ") == 2}
        before = [given.get(each.removesuffix(" required"), each) for each in before]
        ordered, now = (
            [each for each in listed if "KEYWORD_ONLY" not in each and "VAR_" not in each]
            for listed in (before, new[name])
        )
        added = set(new[name]) - set(before)
        is_demanding = any(each.endswith("required") and "VAR_" not in each for each in added)
        if now[: len(ordered)] != ordered or set(before) - set(new[name]) or is_demanding:
            yield name


def broken_flags(old, new):
    commands = {flag.split()[0] for flag in old}
    for flag, now in new.items():
        # A new command may require what it likes.
        before = old.get(flag, {**now, "required": False} if flag.split()[0] in commands else now)
        is_same = all(now[key] == before[key] for key in ("takes_value", "default"))
        is_narrower = now["choices"] and not (before["choices"] and set(before["choices"]) <= set(now["choices"]))
        if not is_same or is_narrower or now["required"] > before["required"]:
            yield flag
    yield from old.keys() - new.keys()


def changed_numbers(old, new, path=""):
    if isinstance(old, dict) and isinstance(new, dict):
        is_table = "index" in old
        if is_table and list(new)[: len(old)] != list(old):
            yield f"{path} (columns)"
        for key, value in old.items():
            yield from changed_numbers(value, new.get(key, "absent"), f"{path}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for at, pair in enumerate(zip(old, new, strict=True)):
            yield from changed_numbers(*pair, f"{path}/{at}")
    elif new != (pytest.approx(old, rel=1e-6, abs=1e-8, nan_ok=True) if isinstance(old, float) else old):
        yield f"{path}: {old} became {new}"


@pytest.mark.parametrize("version", RELEASES)
@pytest.mark.parametrize(
    ("part", "breaks"),
    [
        ("signatures", broken_signatures),
        ("flags", broken_flags),
        pytest.param("json_keys", lambda old, new: set(old) - set(new), marks=pytest.mark.slow),
        pytest.param("numbers", changed_numbers, marks=pytest.mark.slow),
    ],
)
def test_a_release_still_holds(version, part, breaks):
    # What was wrong in one release may have been wrong in those before it.
    since = [each for each in CORRECTED if each >= version and part == "numbers"]
    corrected = [pattern for each in since for pattern in CORRECTED[each]]
    found = [each for each in breaks(RELEASES[version][part], current(part)) if not re.match(WORDING, each)]
    assert [each for each in found if not any(re.match(pattern, each) for pattern in corrected)] == []


@pytest.mark.slow
def test_each_correction_is_real_and_in_the_changelog():
    changelog = " ".join((ROOT / "CHANGELOG.md").read_text(encoding="utf-8").split())
    for version, corrections in CORRECTED.items():
        changes = list(changed_numbers(RELEASES[version]["numbers"], current("numbers")))
        for pattern, entry in corrections.items():
            assert any(re.match(pattern, each) for each in changes)
            assert entry in changelog


@pytest.mark.parametrize(
    ("change", "is_break"),
    [
        (lambda listed: listed.append("extra KEYWORD_ONLY None"), False),
        (lambda listed: listed.insert(2, "extra POSITIONAL_OR_KEYWORD None"), False),
        (lambda listed: listed.insert(1, "extra POSITIONAL_OR_KEYWORD None"), True),
        (lambda listed: listed.append("extra KEYWORD_ONLY required"), True),
        (lambda listed: listed.insert(0, listed.pop(1)), True),
        (lambda listed: listed.pop(), True),
        (lambda listed: listed.append(listed.pop().replace("None", "10")), True),
    ],
)
def test_the_check_of_signatures_tells_additions_from_breaks(change, is_break):
    old = RELEASES["0.1.0"]["signatures"]
    new = copy.deepcopy(old)
    change(new["CallbackDRM"])
    assert list(broken_signatures(old, new)) == ["CallbackDRM"] * is_break


def test_the_other_checks_tell_additions_from_breaks():
    flags = RELEASES["0.1.0"]["flags"]
    solver = flags["test --solver"]
    assert not list(broken_flags(flags, flags | {"test --new": solver}))
    demanding = {name: solver | {"required": True} for name in ("test --new", "other --new")}
    assert list(broken_flags(flags, flags | demanding)) == ["test --new"]
    for change in ({"choices": ["em"]}, {"default": "em"}, {"required": True}):
        assert list(broken_flags(flags, flags | {"test --solver": solver | change})) == ["test --solver"]
    assert list(broken_flags(flags | {"test --old": solver}, flags)) == ["test --old"]
    table = {"index": ["a"], "x": [1.0], "z": [2.0]}
    assert not list(changed_numbers(table, table | {"new": [3]}))
    for other in (table | {"x": [1.0001]}, {"index": ["a"], "z": [2.0], "x": [1.0]}, {"index": ["a"], "x": [1.0]}):
        assert list(changed_numbers(table, other))
