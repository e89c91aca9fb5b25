"""A weighted survey as text that fits a screen, as JSON, and as a table of weights."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._cli.output import strict_json
from callbacktest._data.spelling import tidy
from callbacktest._estimators.view import weights_view
from callbacktest._estimators.weighter import CallbackWeighter
from callbacktest._io.formats.column import FileColumn
from callbacktest._io.roles.loading import SurveyFile
from callbacktest._report.weights_page import own_check
from callbacktest._results.checks import failed_checks
from callbacktest._results.document import Block, Heading, Paragraph, Summary, Table, pvalue
from callbacktest._results.response import account_blocks
from callbacktest._results.weighting.account import (
    allowance_blocks,
    doubts,
    lead_blocks,
    quiet_tests,
    shown_rows,
    spelled,
    title,
    weight_blocks,
)
from callbacktest._results.weighting.frames import figures_of
from callbacktest._results.weighting.outcome_rates import rate_blocks
from callbacktest._results.weighting.weighted import Weighted
from callbacktest._utils.messages import clipped
from callbacktest._utils.typing import Array
from callbacktest._version import __version__

_SCREEN = 80


def weights_as_text(weighter: CallbackWeighter, warned: Sequence[str], notes: Sequence[str]) -> str:
    weighted = weights_view(weighter)
    sections: dict[str, list[Block]] = {
        title(weighted): [
            *lead_blocks(weighted, [*failed_checks([own_check(weighted)]), *doubts(weighted), *warned]),
            *_item_table(weighted),
            *allowance_blocks(weighted),
        ],
        "The weights": weight_blocks(weighted),
        "Who responded": [rate_blocks(weighted)[0], *account_blocks(weighted.survey.account, weighted.survey.target)],
        "Notes": list(map(Paragraph, notes)),
    }
    return Summary.of(block for name, own in sections.items() if own for block in (Heading(name), *own))


def weights_as_json(
    weighter: CallbackWeighter, survey: SurveyFile, warned: Sequence[str], notes: Sequence[str], seed: int | None
) -> str:
    weighted, estimates = weights_view(weighter), weighter.estimates()
    check, assumptions = own_check(weighted), None
    if weighter.stages_:
        rows = (
            {"outcome": name, "assumption": assumption, **row}
            for name in weighter.outcomes_
            for assumption, row in weighter.compare_assumptions(name).to_dict("index").items()
        )
        assumptions = list(rows)
    tests, cautions = quiet_tests(weighted), list(dict.fromkeys([*failed_checks([check]), *doubts(weighted), *warned]))
    return strict_json(
        {
            "outcomes": weighter.outcomes_,
            "auxiliaries": weighter.auxiliaries_,
            "groups": weighter.groups_,
            "stages": weighter.stages_,
            "nonrespondents": weighted.assumption,
            "converged": estimates.attrs["converged"],
            "not_converged": estimates.attrs["not_converged"],
            "skipped": survey.skipped | estimates.attrs["skipped"],
            "estimates": estimates,
            "tests": [] if tests is None else tests,
            "assumptions": assumptions,
            "known_check": check,
            "balance": weighter.balance(),
            "rates": weighter.rates(),
            "verdict": lead_blocks(weighted, [])[-1].plain().replace("\n", " "),
            "cautions": cautions,
            "notes": notes,
            "rows": weighted.survey.account,
            "variance_factor": weighter.variance_factor_,
            "seed": seed,
            "version": __version__,
        }
    )


def weights_table(survey: SurveyFile, weights: Array, replicates: Array) -> tuple[pd.DataFrame, list[str]]:
    """A row for every unit of the file, with 0 for those that were not weighted; and the names of its IDs."""
    status = (
        survey.dispositions
        if survey.y.shape[1] > 2
        else survey.dispositions.cat.rename_categories({"never_reached": "nonrespondent"})
    )
    numbers = np.zeros((1 + replicates.shape[1], len(status)))
    rows = status.index.get_indexer(survey.X.index)
    numbers[0, rows], numbers[1:, rows] = weights, replicates.T
    names = ["weight", *(f"replicate_{at + 1}" for at in range(replicates.shape[1]))]
    table = pd.DataFrame(numbers.T, columns=names, copy=False)
    ids: dict[str, Any] = {
        "id_" * (each.name.lower() in ("status", *names)) + each.name: _as_in_file(each) for each in survey.ids
    }
    ids = ids or {"row": status.index.to_numpy()}
    return pd.concat([pd.DataFrame({**ids, "status": status.to_numpy(dtype=object)}), table], axis=1), list(ids)


def _as_in_file(column: FileColumn) -> pd.Series:
    """Text stays as it is spelled. Whole numbers lose the point that a format gave them."""
    values = pd.Series(column.values, dtype=object if column.values.dtype.kind == "U" else None).infer_objects()
    if values.dtype.kind == "f" and (values % 1 == 0).all() and values.abs().max() < 2**63:
        values = values.astype(np.int64)
    elif values.dtype.kind not in "iuf":
        values = pd.Series(
            [cell if isinstance(cell, str) else tidy(cell) for cell in column.values.tolist()], dtype=object
        )
    return values.take(column.codes).reset_index(drop=True)


def _item_table(weighted: Weighted) -> list[Block]:
    """One line for each outcome, narrow enough for a terminal."""
    survey, tests = weighted.survey, quiet_tests(weighted)
    lines: dict[int, tuple[str, bool, Array]] = {}
    for at, label, statistic, table in shown_rows(weighted):
        if at not in lines or table[-1, 0] > lines[at][2][-1, 0]:
            lines[at] = label, statistic.kind == "share", table
    groups, is_wide = (
        survey.target.groups.tolist(),
        any(np.isfinite(table[..., 4]).any() for _, _, table in lines.values()),
    )
    interval, is_pair = "wide interval" if is_wide else "95% interval", len(groups) == 2
    header = (
        [*(clipped(str(group), 9) for group in groups), "difference"]
        if is_pair
        else ["estimate", *["95% interval"] * (is_wide and tests is None), interval]
    )
    rows = []
    for at, (label, is_share, table) in lines.items():
        own = table[2 if is_pair else -1]
        limits = [
            " to ".join(spelled(each, is_share, is_pair) for each in pair) if np.isfinite(pair).all() else "n/a"
            for pair in (own[2:4], own[4:])
        ]
        cells = [spelled(each, is_share) for each in (table[:2, 0] if is_pair else own[:1])] + (
            limits if is_wide and tests is None and not is_pair else [limits[is_wide]]
        )
        if tests is not None:
            found = tests.reindex([survey.names[at]]).iloc[0]
            cells += [pvalue(found[name], digits=2) for name in ("pvalue", "wide_pvalue")[: 1 + is_wide]]
        rows.append([label, *cells, "" if figures_of(weighted, at).converged else "!"])
    header += ["p", "wide p"][: 0 if tests is None else 1 + is_wide]
    room = _SCREEN - sum(max(map(len, column)) + 2 for column in list(zip(["", *header, ""], *rows, strict=True))[1:])
    legend = (
        (
            f"The difference is {groups[1]} less {groups[0]}, as its {interval}, in points for shares. "
            if is_pair
            else ""
        )
        + f"A wide interval{' or p-value' * (tests is not None)} allows for bias. " * is_wide
        + "The p-values are not adjusted for the number of items. " * (tests is not None and len(rows) > 1)
        + "Categories show one share. " * any(is_share for _, is_share, _ in lines.values())
        + "Do not report a line marked !, whose weights did not converge." * any(row[-1] for row in rows)
    )
    shown = Table(["item", *header, ""], [[clipped(label, max(room, 12)), *rest] for label, *rest in rows])
    return [shown, *[Paragraph(legend.strip())] * bool(legend)]
