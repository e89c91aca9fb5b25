"""The bins on which tests are resampled."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from callbacktest._core.binning import faithful_edges, merge_runs
from callbacktest.datasets import make_callback_data

from helpers import discrete_survey, fit


def sample_of(X, y, **settings):
    return fit(X, y, **settings)._model.study.sample


def test_the_number_of_bins_hardly_grows_and_the_extremes_stand_alone():
    sizes = []
    for n_units in (1000, 30_000):
        sample = sample_of(*make_callback_data(n_units, random_state=0))
        widths = np.diff(faithful_edges([sample], 0.1), append=sample.n_support)
        assert (widths[:5] == 1).all()
        assert (widths[-5:] == 1).all()
        assert widths.max() < 0.03 * sample.n_support
        sizes.append(len(widths))
    assert sizes[0] < sizes[1] < 2 * sizes[0]


def test_a_value_that_many_report_stands_alone():
    X, y = make_callback_data(1000, random_state=0)
    sample = sample_of(X.mask((X > 0.9) & (X < 1.1), 1.0), y)
    heap = sample.weights[0].argmax()
    assert {heap, heap + 1} <= set(faithful_edges([sample], 0.1))


def test_no_bins_for_few_outcomes_or_for_a_basis_that_they_would_blur():
    assert faithful_edges([sample_of(*discrete_survey())], 0.1) is None
    smooth = sample_of(*make_callback_data(1000, random_state=0))
    jagged = replace(smooth, tilt_basis=np.vstack([smooth.tilt_basis, np.arange(smooth.n_support) % 2]))
    assert faithful_edges([smooth], 0.1) is not None
    assert faithful_edges([smooth, jagged], 0.1) is None


def test_a_basis_with_a_step_gets_finer_bins():
    smooth = sample_of(*make_callback_data(5000, random_state=0))
    edges = faithful_edges([smooth], 0.1)
    middle = edges[len(edges) // 2 : len(edges) // 2 + 2].mean()
    stepped = replace(smooth, tilt_basis=np.vstack([smooth.tilt_basis, np.arange(smooth.n_support) > middle]))
    assert len(faithful_edges([stepped], 0.1)) > 2 * len(edges)


def test_bins_keep_each_levels_counts_and_the_sums_of_the_basis():
    X, y = make_callback_data(2000, random_state=0)
    sample = sample_of(X.assign(z=np.arange(len(X)) % 3), y, covariates=["z"])
    binned = merge_runs(sample, faithful_edges([sample], 0.1))
    assert binned.n_support < sample.n_support / 2
    assert_allclose(binned.by_pattern(binned.at_risk), sample.by_pattern(sample.at_risk))
    sums = [each.by_pattern(each.weights * each.tilt_basis) for each in (binned, sample)]
    assert sums[0] == pytest.approx(sums[1], abs=1e-6)
