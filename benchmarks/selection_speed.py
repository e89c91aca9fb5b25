"""The selection bootstrap on a real survey, with ascents dropped on their way to a known maximum and without.

The file has a row for each address of the European Social Survey's UK sample, with the columns age, dwelling, attempt
and reached. The page on validation says where it comes from.
"""

import argparse
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from callbacktest import BasisSelector, CallbackELRTest
from callbacktest._core import fitting, search
from callbacktest._inference.resampling import Resampling

from common import best_times, header, row
from selection import resampled


def in_full(selector, plan):
    """The same resamples, with every ascent followed to its end."""
    with patch.object(fitting, "explore", lambda *arguments: search.explore(*arguments[:-1], prune=False)):
        return resampled(selector, plan)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    addresses = pd.read_csv(parser.parse_args().file)
    warnings.simplefilter("ignore")
    chosen = BasisSelector(CallbackELRTest(attempt_bins=[2, 4, 6]))
    chosen.fit(addresses[["age"]], addresses[["dwelling", "attempt", "reached"]])
    found, resampling = {}, Resampling(999, 0)
    plain, quick = best_times(
        1,
        lambda: found.update(plain=in_full(chosen, resampling)),
        lambda: found.update(quick=resampled(chosen, resampling)),
    )
    n_changed = np.sum(~np.isclose(found["plain"], found["quick"], atol=1e-3, equal_nan=True))
    header("Every ascent to its end, s", "As it is, s", "Times as fast", "Resamples with another statistic")
    row(f"{plain:.1f}", f"{quick:.1f}", f"{plain / quick:.1f}", f"{n_changed} of {resampling.n_resamples}")
