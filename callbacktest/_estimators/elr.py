"""The empirical likelihood ratio test of homogeneity."""

from __future__ import annotations

from typing import Any

from callbacktest._data.design import SurveyDesign
from callbacktest._estimators.base import CallbackEstimator
from callbacktest._estimators.drm import CallbackDRM
from callbacktest._findings.about_fit import WITH_FIT, findings_with_test
from callbacktest._findings.rules import apply
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.model import Model
from callbacktest._utils.messages import warn_of
from callbacktest._utils.parallel import one_blas_thread


class CallbackELRTest(CallbackEstimator):
    """Test whether groups share one outcome distribution, when response depends on the outcome.

    It fits `CallbackDRM` with and without homogeneity. Its methods, and the attributes that it
    shares with `CallbackDRM`, describe the full model.

    Parameters
    ----------
    r_basis, q_basis : str, callable, transformer or tuple of these, default="identity"
        How response depends on the outcome, and how the groups may differ. See `CallbackDRM`.
    attempt_bins : sequence or "auto", optional
        The last attempt of each stage but the final one: ``[3]`` gives "up to 3" and "after 3".
    solver : {"newton", "em"}, default="newton"
    tol : float, optional
    max_iter : int, optional
    nonrespondents : {"trend", "last", "ignorable"}, default="trend"
    covariates : list of str or int, optional
    cross_covariates : bool, default=False
        As for `CallbackDRM`.

    Attributes
    ----------
    statistic_, pvalue_ : float
    df_ : int
        The result of ``test()``.
    full_model_, null_model_ : CallbackDRM
    converged_ : bool
        Whether both models converged.

    References
    ----------
    Wang, X., Yu, T., Wang, C. and Li, P. A semiparametric two-sample homogeneity test with
    nonignorable nonresponse using callback data.

    Examples
    --------
    >>> from callbacktest import CallbackELRTest
    >>> from callbacktest.datasets import load_example
    >>> X, y = load_example()  # simulated, with the same incomes in both regions
    >>> test = CallbackELRTest(r_basis="log", q_basis="log").fit(X, y)
    >>> round(test.statistic_, 3), test.df_, round(test.pvalue_, 3)
    (0.017, 1, 0.897)
    """

    _least_groups = 2

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, design: SurveyDesign | None = None) -> CallbackELRTest:
        """Fit the null and the full model, and compare them.

        Parameters
        ----------
        X, y, sample_weight, design
            As for `CallbackDRM.fit`.

        Returns
        -------
        self
        """
        with one_blas_thread():
            study, labels = self._prepare(X, y, sample_weight, design)
            hypotheses = Hypotheses(study)
            null, full = hypotheses.fit()
            result = hypotheses.test
        self._adopt(full, hypotheses, labels)
        self.null_model_, self.full_model_ = self._as_estimator(null), self._as_estimator(full)
        self.statistic_ = result.statistic
        self.pvalue_ = result.pvalue
        self.df_ = result.df
        self.converged_ = result.converged
        fit = self._fitted()
        warn_of(findings_with_test(fit))
        warn_of(apply(WITH_FIT, fit))
        return self

    def _as_estimator(self, model: Model) -> CallbackDRM:
        settings = {name: getattr(self, name) for name in CallbackELRTest().get_params()}
        estimator = CallbackDRM(homogeneous=model.homogeneous, **settings)
        estimator._adopt(model, self._hypotheses, self._labels)
        return estimator
