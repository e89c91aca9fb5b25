"""Stand-ins for a fitted model on binned outcomes, whose resamples cost the same at any sample size."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from callbacktest._core.binning import faithful_edges, merge_runs
from callbacktest._core.fitting import fit_from
from callbacktest._inference.model import Model
from callbacktest._utils.typing import Array

#: Bins are this wide on the logit scale of the respondents' ranks. A distance between distribution functions
#: feels the detail that a likelihood ratio does not.
TEST_STEP = 0.1
DISTANCE_STEP = 0.02
#: For statistics that are shown. It moves the root of one by about 0.001.
FINE_STEP = 0.004


def coarsened(model: Model, step: float) -> Model:
    """The model refitted to binned outcomes; or itself, if bins would save little or either fit is in doubt."""
    return with_bins(model, step)[0]


def with_bins(model: Model, step: float) -> tuple[Model, Array | None]:
    """The `coarsened` model, and the first support point of each bin, or None if it was not binned."""
    study = model.study
    edges = faithful_edges([study.sample], step) if model.converged else None
    if edges is None:
        return model, None
    sample = merge_runs(study.sample, edges)
    units = study.recorded
    fit = fit_from(sample, model.fit, study.tolerances)
    if not fit.converged[0]:
        return model, None
    bins = np.searchsorted(edges, units.point, side="right") - 1
    recorded = replace(units, point=bins, shape=(*units.shape[:2], len(edges)))
    return Model(replace(study, sample=sample, recorded=recorded), fit), edges
