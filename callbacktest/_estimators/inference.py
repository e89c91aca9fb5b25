"""The methods that test, resample and check a fitted model."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from callbacktest._estimators.bootstrap_result import BootstrapResult
from callbacktest._estimators.cautions import cautions
from callbacktest._estimators.document import Summary
from callbacktest._estimators.estimates import EstimatesMixin, check_probs, warn_unless_converged
from callbacktest._estimators.fit_check_result import FitCheckResult, run_fit_check
from callbacktest._estimators.sensitivity_result import DRIFT, NEVER, SensitivityResult, label_sensitivity
from callbacktest._estimators.summary import summarise
from callbacktest._estimators.tables import check_probability, coefficient_table, pairwise_table
from callbacktest._inference.bootstrap import bootstrap
from callbacktest._inference.homogeneity import bootstrap_test, homogeneity_test
from callbacktest._inference.model import Model
from callbacktest._inference.parallel import one_blas_thread
from callbacktest._inference.resampling import Resampling
from callbacktest._inference.result import LikelihoodRatioResult
from callbacktest._inference.sensitivity import trace
from callbacktest._messages import warn
from callbacktest._typing import Seed


def check_calibration(calibration: str) -> None:
    if calibration not in ("chi2", "bootstrap"):
        raise ValueError(f"calibration must be 'chi2' or 'bootstrap'; got {calibration!r}.")


class InferenceMixin(EstimatesMixin):
    """Tests, standard errors and checks."""

    @abstractmethod
    def _both(self) -> tuple[Model, Model]:
        """The null and the full model."""

    def _tested(self) -> tuple[Model, Model]:
        check_is_fitted(self)
        null, full = self._both()
        warn_unless_converged(null, full)
        return null, full

    def test(
        self,
        calibration: str = "chi2",
        n_resamples: int = 999,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> LikelihoodRatioResult:
        """Test that all groups have the same outcome distribution.

        Parameters
        ----------
        calibration : {"chi2", "bootstrap"}, default="chi2"
            ``"chi2"`` is the paper's test, with the Rao–Scott correction under a survey design.
            ``"bootstrap"`` resamples from the null fit, and refuses a design.
        n_resamples : int, default=999
        random_state : int, Generator or RandomState, optional
            The same seed gives the same numbers for any `n_jobs` and joblib backend.
        n_jobs : int, optional
            Workers, as in joblib.
        verbose : int, default=0
            Whether to show a progress bar.

        Returns
        -------
        LikelihoodRatioResult

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> round(model.test().pvalue, 3)
        0.897
        """
        check_calibration(calibration)
        if calibration == "chi2":
            return homogeneity_test(*self._tested())
        return bootstrap_test(*self._tested(), Resampling(n_resamples, random_state, n_jobs, verbose))

    def summary(self, test: LikelihoodRatioResult | None = None) -> Summary:
        """The test, the counts, the estimates and any cautions, as text or notebook HTML.

        Parameters
        ----------
        test : LikelihoodRatioResult, optional
            A result of `test` to show in place of the default one, such as a bootstrap's.

        Returns
        -------
        str

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> print(model.summary().splitlines()[0])
        Does the distribution of income differ by region?
        """
        check_is_fitted(self)
        null, full = self._both()
        found = cautions(null, full, self._model, self._labels)
        return summarise(self._model, self._labels, test or homogeneity_test(null, full), found)

    def coef_table(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The parameters with standard errors, from the profile information or the survey design.

        Parameters
        ----------
        confidence_level : float, default=0.95

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper``, ``pvalue`` and ``converged``, indexed by group
            and parameter. An intercept that is infinite, because its stage is empty, has no error.

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.coef_table().loc["North", ["estimate", "se"]].round(2)
                           estimate    se
        parameter
        alpha[1]               9.92  2.08
        alpha[2]              10.75  2.14
        beta[log(income)]     -1.03  0.20
        """
        return coefficient_table(self._reported(), self._labels, confidence_level)

    def bootstrap(
        self,
        n_resamples: int = 200,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        *,
        quantiles: Sequence[float] = (0.25, 0.5, 0.75),
    ) -> BootstrapResult:
        """Resample from the fitted model, or by Rao and Wu's method under a survey design.

        Parameters
        ----------
        n_resamples : int, default=200
        random_state, n_jobs, verbose
            As for `test`.
        quantiles : sequence of float, default=(0.25, 0.5, 0.75)
            The quantiles to estimate in each resample.

        Returns
        -------
        BootstrapResult

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.bootstrap(50, random_state=0).estimates().shape
        (15, 4)
        """
        model, probs = self._reported(), np.unique(check_probs("quantiles", quantiles))
        replicates = bootstrap(model, probs, Resampling(n_resamples, random_state, n_jobs, verbose))
        design, n_failed = model.study.design, replicates.n_resamples + 1 - len(replicates.phi)
        method, df = ("model", None) if design is None else ("rao-wu", design.df)
        return BootstrapResult(
            replicates.n_resamples, n_failed, method, model.converged, replicates, self._labels, probs, df
        )

    def pairwise_tests(self) -> pd.DataFrame:
        """A likelihood ratio test for each pair of groups, inside the model of all groups.

        Returns
        -------
        DataFrame
            ``group_1``, ``group_2``, ``statistic``, ``df``, ``pvalue``, ``pvalue_holm`` (adjusted for
            the number of pairs) and ``converged``. Under a design each test is Rao–Scott corrected.

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.pairwise_tests()[["group_1", "group_2", "pvalue_holm"]].round(3)
          group_1 group_2  pvalue_holm
        0   North   South        0.897
        """
        with one_blas_thread():
            table = pairwise_table(*self._tested(), self._labels)
        if n_failed := int((~table["converged"]).sum()):
            warn(ConvergenceWarning(f"{n_failed} of {len(table)} pairwise tests did not converge; see the table."))
        return table

    def sensitivity(
        self,
        drifts: Sequence[float] = (-0.5, -0.25, -0.1, 0.1, 0.25, 0.5),
        shares: Sequence[float] = (0.1, 0.25, 0.5, 0.75),
        *,
        alpha: float = 0.05,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> SensitivityResult:
        """Repeat the test under departures from the callback model, one at a time.

        Parameters
        ----------
        drifts : sequence of float, default=(-0.5, -0.25, -0.1, 0.1, 0.25, 0.5)
            Changes in the response slope from each stage to the next, in log-odds per standard
            deviation of r among respondents. Each is tried in all groups together and in each
            group alone. A basis of several columns drifts one column at a time.
        shares : sequence of float, default=(0.1, 0.25, 0.5, 0.75)
            Shares of each group's nonrespondents who would never answer, whatever their outcome.
        alpha : float, default=0.05
            The level at which a conclusion counts as overturned.
        n_jobs, verbose
            As for `test`.

        Returns
        -------
        SensitivityResult

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.sensitivity().tipping_drift
        0.356
        """
        null, full = self._tested()
        if self._labels.coding.stages is None:
            raise ValueError("sensitivity needs attempts: complete data have no callback model to depart from.")
        grids: dict[str, Sequence[float]] = {
            DRIFT: np.asarray(drifts, dtype=float).ravel().tolist(),
            NEVER: check_probs("shares", shares).tolist(),
        }
        if not np.isfinite(grids[DRIFT]).all() or not (grids[DRIFT] or grids[NEVER]):
            raise ValueError(f"drifts must be finite numbers, and drifts or shares must not be empty; got {drifts!r}.")
        curves = trace(null, full, grids[DRIFT], grids[NEVER], check_probability("alpha", alpha), n_jobs, verbose)
        return label_sensitivity(curves, self._labels, grids, alpha)

    def check_fit(
        self, n_resamples: int = 199, random_state: Seed = None, n_jobs: int | None = None, verbose: int = 0
    ) -> FitCheckResult:
        """Compare the respondents' outcomes with the model's, by group and stage.

        It refuses a survey design.

        Parameters
        ----------
        n_resamples : int, default=199
        random_state, n_jobs, verbose
            As for `test`.

        Returns
        -------
        FitCheckResult

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.check_fit(49, random_state=0).pvalue > 0.05
        True
        """
        return run_fit_check(self._reported(), self._labels, Resampling(n_resamples, random_state, n_jobs, verbose))
