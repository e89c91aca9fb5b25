"""The weighter where its assumption holds: size and coverage. Then its bias."""

import numpy as np
import pandas as pd
from scipy.special import expit

from callbacktest import CallbackDRM, CallbackWeighter, SurveyDesign

from common import LEVEL, header, options, rate, replicate, row
from surveys import CORRELATION

FRAME = ["z0", "z1", "z2"]
N_STAGES, CLUSTER_SIZE = 4, 10
#: How contact follows the outcome and the auxiliaries, and how the will to answer follows the auxiliaries.
MECHANISMS = {"The outcome": (-0.6, 0, 0), "The auxiliaries": (0, -0.6, -0.4), "Both": (-0.5, -0.4, -0.35)}


def people(rng, n_units, is_clustered=False):
    """Three auxiliaries, and a standard normal outcome that correlates 0.6 with their sum."""
    table = pd.DataFrame(rng.normal(size=(n_units, 3)), columns=FRAME)
    noise = rng.normal(size=n_units)
    if is_clustered:
        shared = rng.normal(size=n_units)[table.index // CLUSTER_SIZE]
        noise = np.sqrt(CORRELATION) * shared + np.sqrt(1 - CORRELATION) * noise
    frame = table.sum(axis=1).to_numpy() / np.sqrt(3)
    return table.assign(outcome=0.6 * frame + 0.8 * noise), frame


def fieldwork(rng, table, group, log_odds, willing, give_up):
    """X and y, from each unit's (units, stages) log-odds of contact, and its chance of then answering."""
    is_hit = rng.random(log_odds.shape) < expit(log_odds)
    found = np.where(is_hit.any(axis=1), is_hit.argmax(axis=1) + 1, N_STAGES + 1)
    effort = np.minimum(rng.geometric(give_up, len(table)), N_STAGES) if give_up else N_STAGES
    answers = (found <= effort) & (rng.random(len(table)) < willing)
    y = pd.DataFrame({"group": group, "attempt": np.minimum(found, effort), "reached": 1 * (found <= effort)})
    return table.assign(outcome=table["outcome"].where(answers)), y


def survey_under(rng, assumption, n_respondents, has_design):
    """Two groups from one population, whose response differs and follows `assumption`. About half respond."""
    n_units = 2 * 2 * n_respondents
    table, frame = people(rng, n_units, has_design)
    group, outcome = 1 * (table.index >= n_units // 2), table["outcome"].to_numpy()
    slope = np.array([-0.6, -0.2])[group]
    # Under "last" the outcome sways only the attempts before the last stage, which begins at the third.
    tilt = {
        "ignorable": np.outer(frame, [1, 1, 1, 1]),
        "last": np.outer(outcome, [1, 1, 0, 0]),
        "trend": np.outer(0.6 * outcome + 0.6 * frame, [1, 1, 1, 1]),
    }[assumption]
    log_odds = -0.4 + slope[:, None] * tilt
    X, y = fieldwork(rng, table, group, log_odds, 0.6, 0.1 * (assumption != "ignorable"))
    cluster = table.index // CLUSTER_SIZE
    return X, y, SurveyDesign(1 + cluster % 3, 2 * group + cluster % 2, cluster) if has_design else None


def trial(rng, assumption, *scenario):
    """Whether the test rejects, then whether each interval covers."""
    X, y, design = survey_under(rng, assumption, *scenario)
    bins = None if assumption == "trend" else [1, 2]
    weighter = CallbackWeighter(FRAME, nonrespondents=assumption, attempt_bins=bins, r_basis="identity")
    table = weighter.fit(X, y, design=design).estimates().loc["outcome"]
    table = table.loc[[("mean", 0), ("mean", "1 - 0"), ("median", 0), ("median", "1 - 0")]]
    test = weighter.tests().iloc[0]
    return test["pvalue"] <= LEVEL, *((table["lower"] <= 0) & (table["upper"] >= 0))


def bias_trial(rng, on_outcome, on_frame, willing):
    """The error of a mean by respondents, raking, "last", raking the paper's weights afterwards, and "trend"."""
    table, frame = people(rng, 3000)
    log_odds = -0.3 - 0.2 * np.arange(N_STAGES) + (on_outcome * table["outcome"].to_numpy() + on_frame * frame)[:, None]
    X, y = fieldwork(rng, table, 0, log_odds, expit(0.3 + willing * frame), 0)
    seen = X["outcome"].notna()
    weights = [
        CallbackWeighter(FRAME, nonrespondents=each, attempt_bins=None, r_basis="identity").fit(X, y).weights_[seen]
        for each in ("ignorable", "last", "trend")
    ]
    start = CallbackDRM().fit(X[["outcome"]], y).nonresponse_weights(X[["outcome"]], y)[seen]
    afterwards = CallbackWeighter(totals=table[FRAME].mean().to_dict()).fit(
        X[seen], y["group"][seen], design=SurveyDesign(start)
    )
    weights = [None, *weights[:2], afterwards.weights_, weights[2]]
    return [np.average(X["outcome"][seen], weights=each) - table["outcome"].mean() for each in weights]


if __name__ == "__main__":
    settings = options(__doc__, 2000)
    header(
        "Assumption", "Sample", "Respondents a group", "True null rejected, %", "Means covered, %", "Medians covered, %"
    )
    scenarios = [
        (each, size, has_design)
        for each in ("ignorable", "last", "trend")
        for has_design in (False, True)
        for size in (300, 3000)
    ]
    for stream, (assumption, size, has_design) in enumerate(scenarios):
        found = replicate(trial, settings, stream, assumption, size, has_design)
        covered = (", ".join(f"{each:.1f}" for each in pair) for pair in 100 * found[:, 1:5].mean(axis=0).reshape(2, 2))
        row(f'`"{assumption}"`', "Design" if has_design else "Simple", f"{size:,}", rate(found[:, 0]), *covered)

    settings.repetitions = max(settings.repetitions // 5, 2)
    header("Response depends on", "Respondents", '`"ignorable"`', '`"last"`', "The paper's weights, raked", '`"trend"`')
    for stream, (name, slopes) in enumerate(MECHANISMS.items(), 30):
        row(name, *(f"{each:.3f}" for each in replicate(bias_trial, settings, stream, *slopes).mean(axis=0)))
