"""How a finding is declared: its code and its template, above the rule that finds its facts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import wraps
from typing import Any, Literal, ParamSpec

from callbacktest._utils.messages import Finding
from callbacktest._words.phrases import Template
from callbacktest.exceptions import DataWarning

#: A rule yields these once for each case. Its ``outcome`` and its ``groups``, if only one, are the finding's.
Facts = Iterator[dict[str, Any]]
Rule = Callable[..., list[Finding]]
_Subject = ParamSpec("_Subject")


def finding(
    code: str,
    template: str,
    category: type[Warning] = DataWarning,
    *,
    among: list[Rule] | None = None,
    level: Literal["caution", "note"] = "caution",
) -> Callable[[Callable[_Subject, Facts]], Callable[_Subject, list[Finding]]]:
    """A rule that is `among` a list is applied with the others there. Any other is called where it applies."""

    def declare(rule: Callable[_Subject, Facts]) -> Callable[_Subject, list[Finding]]:
        @wraps(rule)
        def find(*subject: _Subject.args, **more: _Subject.kwargs) -> list[Finding]:
            found = []
            for facts in rule(*subject, **more):
                groups = list(facts.get("groups", ()))
                about = facts.get("outcome"), groups[0] if len(groups) == 1 else None
                found.append(Finding(code, Template(facts).format(template), category, level, *about))
            return found

        if among is not None:
            among.append(find)
        return find

    return declare


def apply(rules: Iterable[Rule], *subject: Any) -> list[Finding]:
    return list(dict.fromkeys(each for rule in rules for each in rule(*subject)))
