"""Simulated surveys that several studies share."""

import numpy as np

from callbacktest import SurveyDesign
from callbacktest._inference.goodness import common_slope_test, discrepancy, expected_counts, resample_checks
from callbacktest._inference.homogeneity import resample_null
from callbacktest._inference.resampling import Resampling
from callbacktest.datasets import make_callback_data

PAPER_ALPHA = np.array([(-0.5, 0.5), (0, 1)])
#: Half or more of each group refuse or are never reached.
FIELDWORK = {"alpha": [(-0.5, 0, 0), (0, 0.5, 0.5)], "beta": [-0.8, -0.3], "answer": [0.5, 0.7], "give_up": [0.2, 0.1]}
CORRELATION = 0.15
CANDIDATES_A_CLUSTER = 40


def clustered_normals(rng, n_groups, n_clusters, is_informative=True):
    """Each group's sample from a standard normal population, and the design that drew them.

    A group is two strata of equally many clusters. Informative selection favours high values, more so in
    later groups.
    """
    cluster = np.repeat(np.arange(n_groups * n_clusters), CANDIDATES_A_CLUSTER)
    group = cluster // n_clusters
    shared, own = rng.normal(size=cluster.max() + 1)[cluster], rng.normal(size=len(cluster))
    values = np.sqrt(CORRELATION) * shared + np.sqrt(1 - CORRELATION) * own
    selection = np.where(0.1 * group * values + rng.normal(size=len(cluster)) > 0, 0.9, 0.3)
    selection = selection if is_informative else np.full(len(cluster), 0.6)
    kept = rng.random(len(cluster)) < selection
    design = SurveyDesign(1 / selection[kept], (2 * group + cluster % 2)[kept], cluster[kept])
    return [values[kept & (group == at)] for at in range(n_groups)], design


def survey_of(rng, samples, **response):
    """Fieldwork on the given outcomes of each group."""
    laws = [lambda rng, size, values=values: values for values in samples]
    return make_callback_data([*map(len, samples)], outcomes=laws, **response, random_state=rng)


def clustered_survey(rng, n_groups, n_clusters, **response):
    """X, y and the design of a survey with standard log-normal outcomes."""
    samples, design = clustered_normals(rng, n_groups, n_clusters)
    return *survey_of(rng, [*map(np.exp, samples)], **response), design


def null_resample(test, rng):
    """Minus the log χ² p-value of one resample of the bootstrap test."""
    return resample_null(test.null_model_._model, Resampling(1, rng))[0]


def check_and_resample(fitted, rng):
    """The discrepancy, one resample's two measures, and the evidence against the common slope."""
    model = fitted._model
    sample, slope_test = model.study.sample, common_slope_test(model)
    observed = discrepancy(sample, expected_counts(sample, model.fit, model.masses))[0]
    evidence = -slope_test.log10_pvalue * np.log(10) if slope_test else np.nan
    return observed, *resample_checks(model, slope_test is not None, Resampling(1, rng))[0], evidence
