"""Totals of a filter question that some of those who were asked skipped: a weighting-class adjustment.

Within each class c, those who answered stand for those who skipped. With A_c the weight of those who were asked, R_c
that of those who answered, and m_c their weighted mean, the class's total is A_c m_c. The classes are the domains that
are reported. One in which nobody answered has no total of its own, and enters that of all classes at the overall mean.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from callbacktest._core.rates import share
from callbacktest._utils.typing import Array


@dataclass(frozen=True)
class Skips:
    """Who was asked, and who answered. The arrays run over the same units as the weights that the methods take."""

    #: The class of each unit that was asked, and -1 for the rest.
    class_of: Array
    has_answer: Array

    def weights(self, weights: Array) -> Array:
        """From the survey's (units,) or (units, replicates) weights, those that give the question's totals.

        One who answered has its weight multiplied by A_c / R_c. A class in which nobody answered gets no weight.
        """
        adjusted = share(*self._class_weights(weights))[self.class_of] * weights
        adjusted[~self.has_answer] = 0
        return adjusted

    def linearised(self, values: Array, weights: Array, is_overall: bool) -> Array:
        """The variable whose weighted total over a class is the class's total, and has the same linearised error.

        It is m_c for each unit that was asked, plus (A_c / R_c) (y − m_c) for one that answered y. For the total of
        all classes, `is_overall` adds (A_0 / R) (y − m). Here m is the overall mean, R is the weight of all who
        answered, and A_0 that of those asked in classes where nobody did.
        """
        asked, answered = self._class_weights(weights)
        values = np.where(self.has_answer, values, 0)
        sums = self._class_weights(weights * values)[1]
        overall_mean = share(sums.sum(keepdims=True), answered.sum())
        means = np.where(answered > 0, share(sums, answered), overall_mean)[self.class_of]
        residual_part = share(asked, answered)[self.class_of] * (values - means)
        if is_overall:
            residual_part += share(asked[answered == 0].sum(keepdims=True), answered.sum()) * (values - overall_mean)
        return means + self.has_answer * residual_part

    def _class_weights(self, weights: Array) -> tuple[Array, Array]:
        """A and R, with a row for each class."""
        units = np.flatnonzero(self.class_of >= 0)
        shape = self.class_of.max() + 1, len(self.class_of)
        asked, answered = (
            sparse.csr_array((counts, (self.class_of[units], units)), shape) @ weights
            for counts in (np.ones(len(units)), 1.0 * self.has_answer[units])
        )
        return asked, answered
