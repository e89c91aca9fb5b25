"""Stand-ins for a fitted model on binned outcomes, whose resamples cost the same at any sample size."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from callbacktest._core.binning import faithful_edges, merge_runs
from callbacktest._core.fitting import fit_from
from callbacktest._inference.model import Model

#: Bins are this wide on the logit scale of the respondents' ranks. A distance between distribution functions
#: feels the detail that a likelihood ratio does not.
TEST_STEP, DISTANCE_STEP = 0.1, 0.02


def coarsened(model: Model, step: float) -> Model:
    """The model refitted to binned outcomes; or itself, if bins would save little or either fit is in doubt."""
    study = model.study
    edges = faithful_edges([study.sample], step) if model.converged else None
    if edges is None:
        return model
    sample, units = merge_runs(study.sample, edges), study.recorded
    fit = fit_from(sample, model.fit, study.tolerances)
    if not fit.converged[0]:
        return model
    bins = np.searchsorted(edges, units.point, side="right") - 1
    recorded = replace(units, point=bins, shape=(*units.shape[:2], len(edges)))
    return Model(replace(study, sample=sample, recorded=recorded), fit)
