"""The weighter's sensitivity analysis in words."""

from __future__ import annotations

import math
from collections.abc import Sequence

from callbacktest._results.fitted import FittedWeights
from callbacktest._results.proxy_tables import Curve, Tipping
from callbacktest._utils.messages import listed
from callbacktest._utils.typing import Array
from callbacktest._words.document import Block, Paragraph, Table
from callbacktest._words.phrases import sentences, spelled, when
from callbacktest._words.weight_sections import row_label

TITLE = "If response depends on the outcome itself"
_MOST_NAMED = 8


def _distinct(found: Sequence[Curve]) -> list[Curve]:
    """Less the first of two shares."""
    outcomes = [each.estimate.measure.outcome for each in found]
    return [
        each for at, each in enumerate(found) if outcomes.count(outcomes[at]) != 2 or outcomes.index(outcomes[at]) != at
    ]


def _turn(own: Tipping) -> str:
    if math.isnan(own.phi):
        return "never" if own.known_up_to == 1 else f"not by {own.known_up_to:g}" if own.known_up_to else "n/a"
    return f"{'lost' if own.differs else 'shown'} at {own.phi:g}"


def proxy_conclusion(fit: FittedWeights, found: Sequence[Curve]) -> str:
    if not fit.has_groups:
        return "There is one group, so no verdict can change."
    rows = [
        (each.estimate.measure.label + when(len(fit.contrasts) > 1, f" ({name})"), own)
        for each in _distinct(found)
        for name, own in zip(fit.contrasts, each.tipping(), strict=True)
    ]
    turning = sorted((row for row in rows if not math.isnan(row[1].phi)), key=lambda row: row[1].phi)
    lost, gained = (
        [f"{name} at phi = {own.phi:g}" for name, own in turning if own.differs == kind] for kind in (True, False)
    )
    firm = [name for name, own in rows if own.differs and math.isnan(own.phi) and own.known_up_to == 1]
    unknown = [name for name, own in rows if math.isnan(own.phi) and own.known_up_to < 1]
    return sentences(
        when(firm, f"The difference stands at every phi for {listed(firm, _MOST_NAMED)}."),
        when(
            lost,
            f"It is no longer shown for {listed(lost, _MOST_NAMED)}."
            if firm
            else f"The difference is no longer shown for {listed(lost, _MOST_NAMED)}.",
        ),
        when(
            gained,
            f"One appears for {listed(gained, _MOST_NAMED)}."
            if firm or lost
            else f"A difference appears for {listed(gained, _MOST_NAMED)}.",
        ),
        when(unknown, f"The auxiliaries are too weak to follow {listed(unknown, _MOST_NAMED)} all the way to 1."),
        when(not (firm or turning or unknown), "No difference is shown at any phi."),
        "Each verdict is that of one 95% interval, with no allowance for their number.",
    )


def proxy_blocks(fit: FittedWeights, found: Sequence[Curve], phis: Array) -> list[Block]:
    rows = []
    n = len(fit.groups)
    for each in _distinct(found):
        measure = each.estimate.measure
        values = each.at(phis).estimate
        turns = dict(enumerate(each.tipping(), n))
        for at, domain in enumerate(fit.domains):
            cells = [spelled(measure, value, at in turns, each.estimate.intervals.se[at]) for value in values[:, at]]
            last = _turn(turns[at]) if at in turns else ""
            correlation = when(at < n and math.isfinite(each.correlations[at]), f"{each.correlations[at]:.2f}")
            rows.append([when(not at, row_label(each.estimate)), str(domain), correlation, *cells, last])
    table = Table(["mean or share", fit.group_name, "proxy", *(f"phi={phi:g}" for phi in phis), "tipping"], rows, 2)
    legend = (
        "This is the proxy pattern-mixture analysis of Andridge and Little (2011). The proxy is an outcome's "
        "regression on the auxiliaries, and its column gives their correlation. At phi = 0 response depends on the "
        "proxy alone, as the weights assume, and at 1 on the outcome alone. The data cannot say which is true. "
        "Differences of shares are in points, and n/a is where the proxy is too weak to give a credible figure."
    )
    return [
        Paragraph(proxy_conclusion(fit, found)),
        table if fit.has_groups else table.without(len(table.header) - 1).without(1),
        Paragraph(legend),
    ]
