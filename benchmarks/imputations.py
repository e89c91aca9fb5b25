"""The size of the pooled test, and of one imputation's, when some respondents' answers are imputed.

Answers are skipped at random, and imputed by a Bayesian normal regression of their logarithm on the group and the
attempt, and on the cluster where there are clusters.
"""

import numpy as np
import pandas as pd

from callbacktest import CallbackELRTest, MultipleImputation, SurveyDesign
from callbacktest.datasets import make_callback_data

from common import LEVEL, header, options, rate, replicate, row

N_UNITS, CLUSTER_SIZE = 600, 20
ALPHA = np.array([[-0.5, 0.5], [0.0, 1.0], [-0.2, 0.7], [0.2, 0.5]])
# Groups, the share imputed, imputations, and whether there are clusters.
SCENARIOS = [
    *((n_groups, share, m, False) for n_groups in (2, 4) for share in (0.1, 0.4) for m in (5, 20)),
    (2, 0.4, 5, True),
    (4, 0.4, 5, True),
]


def imputed(rng, logs, predictors, is_skipped, m):
    """`m` completed tables, each from its own draw of the regression's parameters."""
    is_known = ~np.isnan(logs) & ~is_skipped
    known = predictors[is_known]
    inverse = np.linalg.pinv(known.T @ known, rcond=1e-10, hermitian=True)
    slopes = inverse @ known.T @ logs[is_known]
    squares = ((logs[is_known] - known @ slopes) ** 2).sum()
    df = len(known) - np.linalg.matrix_rank(known)
    tables = []
    for _ in range(m):
        sigma = np.sqrt(squares / rng.chisquare(df))
        drawn = slopes + sigma * inverse @ known.T @ rng.normal(size=len(known))
        values = np.where(is_skipped, predictors @ drawn + sigma * rng.normal(size=len(logs)), logs)
        tables.append(np.exp(values)[:, None])
    return tables


def trial(rng, n_groups, share, m, has_clusters):
    def incomes(rng, size):
        shared = rng.normal(size=size // CLUSTER_SIZE).repeat(CLUSTER_SIZE)
        return np.exp(0.35 * has_clusters * shared + rng.normal(size=size))

    X, y = make_callback_data(N_UNITS, outcomes=incomes, alpha=ALPHA[:n_groups], random_state=rng)
    logs, cluster = np.log(X["outcome"].to_numpy()), y.index // CLUSTER_SIZE
    cells = [y["group"].astype(str) + "/" + y["attempt"].astype(str), *[cluster] * has_clusters]
    predictors = np.hstack([pd.get_dummies(each).to_numpy(float) for each in cells])
    tables = imputed(rng, logs, predictors, ~np.isnan(logs) & (rng.random(len(logs)) < share), m)
    design = SurveyDesign(strata=y["group"], clusters=cluster) if has_clusters else None
    pooled = MultipleImputation(CallbackELRTest("log", "log")).fit(tables, y, design=design)
    result = pooled.test()
    return result.pvalue <= LEVEL, pooled.estimators_[0].pvalue_ <= LEVEL, result.fraction_missing, result.converged


if __name__ == "__main__":
    settings = options(__doc__, 1500)
    header(
        "df", "Imputed", "Imputations", "Clusters", "Pooled, %", "One imputation, %", "Missing information", "Failed"
    )
    for stream, (n_groups, share, m, has_clusters) in enumerate(SCENARIOS):
        pooled, single, fraction, converged = replicate(trial, settings, stream, n_groups, share, m, has_clusters).T
        sizes = rate(pooled), rate(single), f"{fraction.mean():.2f}", int((converged == 0).sum())
        row(n_groups - 1, f"{share:.0%}", m, "Yes" if has_clusters else "No", *sizes)
