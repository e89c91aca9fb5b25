"""Random combinations of the weighter's options, held to the plain reference."""

import warnings
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

from callbacktest import CallbackWeighter, SurveyDesign
from callbacktest._core.fitting import Tolerances
from callbacktest._weighting import adjustments
from callbacktest._weighting.figures import Request
from callbacktest._weighting.variance_sources import VarianceSource

import plain_weighter

N_EACH = 240
# For each kind: the weighter's totals, then the same as the share of men and the population's size.
TOTALS = {
    "none": lambda n: (None, None, None),
    "shares": lambda n: ({"sex": {"F": 0.55, "M": 0.45}}, 0.45, None),
    "counts": lambda n: ({"sex": {"F": 5500, "M": 4500}}, 0.45, 10_000),
    "counts of groups": lambda n: (
        {"sex": {"F": 0.55, "M": 0.45}, "group": {at: 3000 + 1000 * at for at in range(n)}},
        0.45,
        [3000 + 1000 * at for at in range(n)],
    ),
    "shares by group": lambda n: (
        {"sex": {at: {"F": 0.55 - at / 20, "M": 0.45 + at / 20} for at in range(n)}},
        [0.45 + at / 20 for at in range(n)],
        None,
    ),
}


@dataclass(frozen=True)
class Case:
    seed: int = 0
    n_groups: int = 2
    assumption: str = "last"
    frame: tuple[str, ...] = ("size", "area")
    totals: str = "none"
    bounds: tuple[float, float] | None = None
    #: None, "counts", "strata" or "clusters"
    design: str | None = None
    fraction: float = 0.0
    lonely_psu: str = "fail"
    #: "score" has no skips, "pay" and "vote" have some, and "rent" is a filter question with some.
    outcome: str = "score"
    by: tuple[str, ...] | None = None
    has_where: bool = False
    standardize: bool = False


def cases():
    def one_of(*values):
        return st.sampled_from(values)

    return st.builds(
        Case,
        seed=st.integers(0, 10**6),
        n_groups=one_of(2, 3, 1),
        assumption=one_of("last", "ignorable", "trend"),
        frame=one_of(("size", "area"), ("area",), ()),
        totals=one_of(*TOTALS),
        bounds=one_of(None, (0.55, 1.9)),
        design=one_of("clusters", "strata", "counts", None),
        fraction=one_of(0.0, 0.4),
        lonely_psu=one_of("fail", "adjust", "average", "certainty", "remove"),
        outcome=one_of("rent", "pay", "score", "vote"),
        by=one_of(None, ("kind",), ("kind", "tenure"), ("group", "sex"), ("kind", "band")),
        has_where=st.booleans(),
        standardize=one_of(False, False, True),
    )


def simulate(case):
    """Three attempts, with refusals, uneven effort, units never worked, and skips that differ by group."""
    rng, n = np.random.default_rng(case.seed), N_EACH * case.n_groups
    group, size, area = np.arange(n) % case.n_groups, rng.normal(size=n), rng.integers(3, size=n)
    score = np.exp(0.3 * size + 0.2 * area + 0.4 * rng.normal(size=n))
    found = rng.geometric(special.expit(-0.3 + 0.2 * size))
    effort = np.minimum(1 + rng.geometric(0.15, n), 3) * (rng.random(n) > 0.03)
    answers = (found <= effort) & (rng.random(n) < 0.85)
    tenure = rng.choice(["owned", "rented"], n, p=[0.4, 0.6])
    asked = pd.DataFrame(
        {
            "sex": rng.choice(["F", "M"], n),
            "score": score,
            "pay": np.where(rng.random(n) < 0.1, np.nan, score + rng.random(n)),
            "vote": np.where(rng.random(n) < 0.1, None, np.where(score * rng.random(n) > 0.6, "yes", "no")),
            "tenure": tenure,
            "rent": np.where((tenure == "owned") | (rng.random(n) < 0.3 * (group == 0)), np.nan, score + group),
            "kind": np.where(rng.random(n) < 0.05, None, rng.choice([*"abcd"], n)),
            "band": rng.choice(["young", "middle", "old"], n),
        }
    )
    table = asked[answers].reindex(asked.index).assign(size=size, area=np.array([*"xyz"])[area], group=group)
    base = {None: np.ones(n), "counts": rng.integers(0, 4, n) * 1.0}.get(case.design, rng.uniform(10, 30, n))
    cluster = np.arange(n) // (8 if case.design == "clusters" else 1)
    stratum = np.where((cluster == 0) & (case.lonely_psu != "fail"), 3, cluster // (1 + 4 * case.standardize) % 3)
    design = {"base": base, "cluster": cluster, "stratum": stratum}
    return table.assign(attempt=np.minimum(found, effort), reached=found <= effort, **design)


def fitted(case, table):
    totals = TOTALS[case.totals](case.n_groups)[0]
    weighter = CallbackWeighter(
        list(case.frame) or None,
        totals,
        nonrespondents=case.assumption,
        attempt_bins=None,
        r_basis="identity",
        bounds=case.bounds,
        universe={"rent": {"tenure": "rented"}},
        standardize=case.standardize,
    )
    given = {"sample_weight": table["base"]} if case.design == "counts" else {}
    if case.design in ("strata", "clusters"):
        fpc = np.full(len(table), case.fraction) if case.fraction else None
        columns = table["base"], table["stratum"], table["cluster"] if case.design == "clusters" else None
        given = {"design": SurveyDesign(*columns, fpc=fpc, lonely_psu=case.lonely_psu)}
    X = table[[*case.frame, "sex", "score", "pay", "vote", "tenure", "rent"]]
    return weighter.fit(X, table[["group", "attempt", "reached"]], subpopulations=table[["kind", "band"]], **given)


def plain_survey(case, table):
    _, target, population = TOTALS[case.totals](case.n_groups)
    frame = pd.get_dummies(table[["group", *case.frame]], drop_first=True).drop(columns="group")
    survey = plain_weighter.Survey(
        group=table["group"].to_numpy(),
        base=table["base"].to_numpy(),
        stage=table["attempt"].to_numpy() - 1,
        reached=table["reached"].to_numpy(),
        frame=frame.to_numpy(float),
        known=(table["sex"] == "M").to_numpy(float),
        target=target,
        population=population,
        bounds=case.bounds,
        standardize=case.standardize,
    )
    if case.standardize and target is not None:
        survey = replace(survey, target=[target] * case.n_groups)
    if case.design not in ("strata", "clusters"):
        return survey
    design = {name: table[name].to_numpy() for name in ("stratum", "cluster")}
    if case.standardize and (table.groupby("stratum")["group"].nunique() == case.n_groups).all():
        design["scaled_in"] = design["stratum"]
        if case.design == "strata":
            # Each unit is a cluster that lies in one group, so each group of each stratum is a stratum.
            design["stratum"] = design["stratum"] * case.n_groups + survey.group
    return replace(survey, fraction=case.fraction, lonely_psu=case.lonely_psu, **design)


def domains_of(case, table):
    """Each unit's subpopulation, or -1, in the order of the product of the columns' sorted values."""
    domain, n_domains = np.zeros(len(table), int), 1
    is_inside = table["band"].isin(["young", "old"]).to_numpy() | (not case.has_where)
    for name in case.by or ["group"]:
        # A column that is in ``where`` too has only the values that meet it.
        code, values = pd.factorize(table[name].where(is_inside) if name == "band" else table[name], sort=True)
        domain, n_domains = domain * len(values) + code, n_domains * len(values)
        is_inside = is_inside & (code >= 0)
    return np.where(is_inside, domain, -1), n_domains


def plain_weights(case, table):
    """The weights for the case's outcome, its values as numbers, and a mask of those who were asked."""
    column = table[case.outcome]
    values = (column.map({"no": 0.0, "yes": 1.0}) if case.outcome == "vote" else column).to_numpy(float)
    has_answer = ~np.isnan(values)
    if case.outcome != "rent":
        return (
            plain_weighter.Weights(plain_survey(case, table), has_answer, case.assumption, values),
            values,
            has_answer,
        )
    # A filter question takes the survey's respondents. Under the trend, r has its answer and whether it was asked.
    is_asked = (table["tenure"] == "rented").to_numpy()
    centred = np.nan_to_num(values - np.average(values[has_answer], weights=table["base"][has_answer]))
    responded = table["score"].notna().to_numpy()
    weights = plain_weighter.Weights(plain_survey(case, table), responded, case.assumption, np.c_[centred, is_asked])
    return weights, values, is_asked


def where_of(case):
    return {"band": ["young", "old"]} if case.has_where else None


def effects_of(case, weighter):
    """The rows of ``effects`` for everyone, and for each sex if the case has subpopulations."""
    if case.n_groups == 1:
        return {}
    table = weighter.effects(case.by and "sex", where_of(case), list(dict.fromkeys([case.outcome, "score"])))
    own = table.loc[case.outcome, "share yes" if case.outcome == "vote" else "mean"]
    return dict(iter(own.groupby("subgroup")))


def assert_agrees(case):
    case = replace(case, totals="counts") if case.n_groups == 1 and "group" in case.totals else case
    case = replace(case, standardize=case.standardize and case.n_groups > 1 and case.totals != "shares by group")
    table = simulate(case)
    weights, values, is_asked = plain_weights(case, table)
    names = {"share yes": "mean", "total yes": "total"} if case.outcome == "vote" else {}
    names = names or {"mean": "mean", "total": "total", "gini": "gini"}
    # The trend's errors take the information from one step before the end of its fit, so that step must be tiny.
    exact_trend = mock.patch.object(adjustments, "Tolerances", partial(Tolerances, tol=1e-10))
    with warnings.catch_warnings(), exact_trend:
        warnings.simplefilter("ignore", UserWarning)
        weighter = fitted(case, table)
        # Asked for together, outcomes with the same respondents share their errors' common parts.
        found = weighter.estimates(
            by=case.by and list(case.by),
            where=where_of(case),
            outcomes=list(dict.fromkeys([case.outcome, "score", "tenure"])),
            statistics=[*{*names, "mean"}, "share owned"],
        )
        own_weights = weighter.weights(case.outcome)
        effects = effects_of(case, weighter)
    expected = weights.of_all_units
    if case.outcome == "rent":
        # Those who answered stand for all who were asked in their group.
        answering = pd.Series(expected * ~np.isnan(values))
        sums = [each.groupby(table["group"]).transform("sum") for each in (pd.Series(expected * is_asked), answering)]
        expected = answering * sums[0] / sums[1]
    precision = 1e-4 if case.assumption == "trend" else 1e-6
    assert_allclose(own_weights, expected, rtol=precision / 10)
    for name, statistic in names.items():
        expected = plain_weighter.describe(weights, values, is_asked, *domains_of(case, table), statistic)
        own = found.loc[(case.outcome, name), ["estimate", "se"]].to_numpy()
        assert_allclose(own[:, 0], expected[:, 0], rtol=precision / 10, atol=precision * np.nanmax(expected[:, 1]))
        # A subpopulation of one person or one cluster has no error.
        has_error = ~np.isnan(own[:, 1])
        assert has_error[-1]
        assert_allclose(own[has_error, 1], expected[has_error, 1], rtol=precision, atol=1e-9)
    for subgroup, own in effects.items():
        is_inside = domains_of(replace(case, by=None), table)[0] >= 0
        is_inside &= (table["sex"] == subgroup).to_numpy() | (subgroup == "all")
        arm = np.where(is_inside, table["group"], -1)
        expected = plain_weighter.describe(weights, values, is_asked, arm, case.n_groups, "mean")
        differences = expected[case.n_groups : 2 * case.n_groups - 1]
        assert_allclose(own["control"], expected[0, 0], rtol=precision)
        assert_allclose(own["estimate"], differences[:, 0], atol=precision * differences[:, 1].max())
        assert_allclose(own["se"], differences[:, 1], rtol=precision)


@pytest.fixture
def routes(monkeypatch):
    """A count of the ways in which variances have been summed, and of the outcomes estimated together."""
    taken = Counter()

    def spy_on(route):
        add = getattr(VarianceSource, f"_add_by_{route}")

        def counted(source, *arguments):
            storage = "in rows" if source.calibration.constraints[source.at].values.cell is None else "in cells"
            kind = "response" if not source.is_sampled else "clusters" if source._scales is None else "units"
            taken[route, storage, kind] += 1
            add(source, *arguments)

        monkeypatch.setattr(VarianceSource, f"_add_by_{route}", counted)

    def request(outcomes, statistics):
        taken["alone" if len(outcomes) == 1 else "together"] += 1
        return Request(outcomes, statistics)

    spy_on("rows")
    spy_on("columns")
    monkeypatch.setattr("callbacktest._weighting.tabulation.Request", request)
    return taken


@pytest.mark.parametrize(
    "case",
    [
        Case(),
        Case(design="clusters", fraction=0.4, outcome="rent", standardize=True),
        Case(design="clusters", totals="counts", outcome="pay", by=("kind",), standardize=True),
        Case(design="strata", assumption="ignorable", bounds=(0.55, 1.9), outcome="rent", standardize=True),
        Case(design="clusters", fraction=0.4, totals="counts", outcome="rent", by=("kind",), has_where=True),
        Case(
            design="strata",
            lonely_psu="adjust",
            bounds=(0.55, 1.9),
            outcome="vote",
            by=("kind", "band"),
            has_where=True,
        ),
    ],
)
def test_a_few_combinations_give_the_plain_formulas(case):
    assert_agrees(case)


@pytest.mark.slow
def test_any_combination_of_options_gives_the_plain_formulas_by_every_route(routes):
    @seed(0)
    @settings(max_examples=200, deadline=None, database=None)
    @given(cases())
    def check(case):
        try:
            assert_agrees(case)
        except plain_weighter.UnsolvedError:
            unsolved.append(case)

    # The reference has only the plainest of solvers, and a few small surveys are too much for them.
    unsolved = []
    check()
    assert len(unsolved) < 10
    ways = product(["rows", "columns"], ["in rows", "in cells"], ["units", "clusters", "response"])
    assert set(routes) == {*ways, "alone", "together"}
