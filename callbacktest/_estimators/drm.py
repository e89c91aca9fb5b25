"""The density ratio model with callbacks."""

from __future__ import annotations

from typing import Any

from callbacktest._data.design import SurveyDesign
from callbacktest._estimators.base import CallbackEstimator
from callbacktest._findings.about_fit import WITH_FIT, WITH_NUMBERS
from callbacktest._inference.hypotheses import Hypotheses, fit_model
from callbacktest._utils.parallel import one_blas_thread
from callbacktest._utils.typing import Assumption, AttemptBins, Basis, Columns, Solver
from callbacktest._utils.validation import check_flag


class CallbackDRM(CallbackEstimator):
    """Outcome distributions of one or more groups, corrected for nonignorable nonresponse.

    At stage k, a unit of group g that has not yet been reached is reached with log-odds
    ``alpha[g, k] + beta[g] @ r(outcome)``. Whether it then answers, and when effort ends, may depend
    on the group and the stage but not on the outcome. Group g's outcome density is the baseline
    group's times ``exp(theta[g] @ (1, q(outcome)))``. The baseline distribution is left free.

    Parameters
    ----------
    r_basis, q_basis : str, callable, transformer or tuple of these, default="identity"
        The functions r and q. The names are ``"identity"``, ``"log"``, ``"log1p"``, ``"sqrt"``,
        ``"square"``, ``"rank"`` and ``"categories"``. To test with no reason to prefer another, use
        ``"rank"``, though it does not suit means: on
        a skewed outcome the default can pile the nonrespondents on one extreme respondent. Labels with
        no order always get ``"categories"``. A callable maps an (n, n_outcomes) array, row by row, to n rows.
        A transformer is cloned and fitted to the respondents' outcomes. Constant and dependent
        columns are dropped.
    attempt_bins : sequence or "auto", optional
        The last attempt of each stage but the final one: ``[3]`` gives "up to 3" and "after 3".
        ``"auto"`` makes up to three stages of about equal numbers of reached units. By default each
        distinct attempt is a stage.
    homogeneous : bool, default=False
        Fit the null model, in which all groups share one distribution.
    solver : {"newton", "em"}, default="newton"
        Newton's method on the profile likelihood, with a search over mirror maxima; or the
        paper's EM algorithm from the paper's start. Resampling and refits always use Newton.
    tol : float, optional
        Newton stops when the gradient promises less than this gain in log-likelihood (default
        1e-4) and the step is tiny, then takes that step. EM stops when an iteration gains less (default 1e-5).
    max_iter : int, optional
        By default 200 for Newton, counted on the full data, and 20,000 for EM.
    nonrespondents : {"trend", "last", "ignorable"}, default="trend"
        What is assumed of those never reached: that they continue the trend from early to late
        contacts, as in the paper; that they are like those reached at the last stage; or that they
        are like their group's respondents, so that `beta_` is 0. See `compare_assumptions`.
    covariates : list of str or int, optional
        Columns of ``X``, by name or position, that are categorical and known for every unit. They enter r
        and q as main effects, after the outcome's terms in `theta_` and `beta_`. The test then asks whether
        the groups differ given them.
    cross_covariates : bool, default=False
        Give each combination of the covariates an effect of its own, in place of their main effects.

    Attributes
    ----------
    groups_ : ndarray of shape (n_groups,)
        Sorted, or in category order. The first is the baseline.
    stages_ : list of str
        The attempts, or bins of attempts, in order.
    theta_ : ndarray of shape (n_groups - 1, 1 + q)
        The intercept and slopes of each log density ratio against the baseline.
    alpha_ : ndarray of shape (n_groups, n_stages)
        ``-inf`` where nobody was reached, and ``inf`` where everybody still unreached was.
    beta_ : ndarray of shape (n_groups, r)
        NaN for a group that was reached in full at one stage, which says nothing about its slope.
    phi_ : ndarray of shape (n_groups, n_stages + r)
        `alpha_` and `beta_` side by side.
    eta_ : ndarray of shape (n_groups,)
        The chance of being reached and answering, among units that were worked.
    loglik_ : float
        The paper's log-likelihood, with one mass for each respondent, tied or not. It leaves out
        the chances of answering once reached and of effort ending, which are free of the outcome.
    loglik_path_ : ndarray or None
        Under EM, the log-likelihood at the start and after each iteration.
    bic_, aic_ : float
        NaN under a survey design, for which `BasisSelector` puts its candidates on one scale.
    n_iter_ : int
        Newton steps on the full data, or EM iterations.
    converged_ : bool
        False under separation, and when EM stops below the highest maximum.

    See Also
    --------
    CallbackELRTest : Fits this model and its null together.

    References
    ----------
    Wang, X., Yu, T., Wang, C. and Li, P. A semiparametric two-sample homogeneity test with
    nonignorable nonresponse using callback data.

    Examples
    --------
    >>> from callbacktest import CallbackDRM
    >>> from callbacktest.datasets import load_example
    >>> X, y = load_example()  # simulated
    >>> model = CallbackDRM(r_basis="log", q_basis="log").fit(X, y)
    >>> model.mean().round(-2).to_dict()
    {'North': 40700.0, 'South': 40900.0}
    >>> model.quantile([0.25, 0.5]).shape, model.cdf([30_000]).shape
    ((2, 2), (1, 2))
    >>> model.response_proba([20_000, 80_000]).round(2)
    array([[0.8 , 0.84],
           [0.41, 0.82]])
    """

    _least_groups = 1

    def __init__(
        self,
        r_basis: Basis = "identity",
        q_basis: Basis = "identity",
        *,
        attempt_bins: AttemptBins = None,
        homogeneous: bool = False,
        solver: Solver = "newton",
        tol: float | None = None,
        max_iter: int | None = None,
        nonrespondents: Assumption = "trend",
        covariates: Columns = None,
        cross_covariates: bool = False,
    ) -> None:
        super().__init__(
            r_basis, q_basis, attempt_bins=attempt_bins, solver=solver, tol=tol, max_iter=max_iter,
            nonrespondents=nonrespondents, covariates=covariates, cross_covariates=cross_covariates,
        )  # fmt: skip
        self.homogeneous = homogeneous

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, design: SurveyDesign | None = None) -> CallbackDRM:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (n_units, n_outcomes)
            The outcome of every sampled unit. A unit is a nonrespondent exactly when it is missing.
            Booleans and two labels count as 0 and 1, ordered categories as 1, 2, 3, and other text as
            categories with no order.
        y : array-like of shape (n_units, 3) or (n_units, 2)
            The group, the attempt, and whether the unit was ever reached. The attempt is the one that
            first reached the unit, or else the number made: 0 for none, and missing for full effort.
            With two columns the attempt is the one that got the response, and every nonrespondent
            counts as never found after full effort. For complete data, the group alone.
        sample_weight : array-like of shape (n_units,), optional
            Frequencies: a weight of 2 is a repeated row. Survey weights go in `design`.
        design : SurveyDesign, optional

        Returns
        -------
        self
        """
        homogeneous = check_flag("homogeneous", self.homogeneous)
        with one_blas_thread():
            study, labels = self._prepare(X, y, sample_weight, design)
            model = fit_model(study, homogeneous)
        self._adopt(model, Hypotheses(study, known=model), labels)
        self._fitted(WITH_NUMBERS, WITH_FIT)
        return self
