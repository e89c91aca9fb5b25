"""Describe the public interface, and run a short program of typical calls.

To record a release, run this file where that release is the installed package:

    python tests/release/record.py > tests/release/VERSION.json
"""

import contextlib
import dataclasses
import inspect
import io
import json
import tempfile
import warnings
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import callbacktest
from callbacktest import BasisSelector, CallbackDRM, CallbackELRTest, StratifiedCallbackKFold, SurveyDesign
from callbacktest._cli.arguments import build_parser
from callbacktest._cli.main import main
from callbacktest.datasets import load_example, load_fieldwork, load_questionnaire, load_trial, make_callback_data

EXAMPLE, SAMPLE, CALLS = (
    str(files("callbacktest") / "data" / f"{name}.csv") for name in ("example", "sample", "calls")
)
COMMAND = ["test", EXAMPLE, "--outcome", "income", "--group", "region", "--attempt", "attempt", "--json"]
EVERY_STEP = (
    "--select --q-basis log --bootstrap 5 --seed 0 --compare --pairwise --coefficients --check-fit --sensitivity"
)
FIELDWORK = ["test", SAMPLE, "--calls", CALLS, "--outcome", "tenure", "--group", "region", "--json"]
FIELDWORK_STEPS = (
    "--id id --attempt visit --result result --reached-codes Interview,Refusal,Appointment --attempt-bins 1 "
    "--covariates dwelling --standardize --known floor_area --bootstrap 3 --seed 0"
)
WEIGHT = ["weight", str(files("callbacktest") / "data" / "questionnaire.csv"), "--json"]
WEIGHT_STEPS = (
    "--outcome income,tenure --group region --attempt attempt --reached reached --auxiliary floor_area,dwelling,area"
)
TRIAL_SAMPLE, TRIAL_CALLS = (str(files("callbacktest") / "data" / f"{name}.csv") for name in ("trial", "trial-calls"))
TRIAL = ["weight", TRIAL_SAMPLE, "--calls", TRIAL_CALLS, "--json"]
TRIAL_STEPS = (
    "--outcome earnings,employed --group arm --strata site --auxiliary earnings_before,sex,site "
    "--id id --attempt call --result result --reached-codes Interview,Refusal "
    "--standardize --effects --attrition --seed 0"
)
TABLES = Path(__file__).parent.parent / "tables"
FILES = "ref_age.csv likert_ends.csv qualtrics3.csv top_plus.csv yesno.csv merged_group.xlsx latin_label_118.dta"
ATTRIBUTES = "theta alpha beta phi eta loglik bic aic converged groups stages n_features_in feature_names_in"


def public_objects():
    for name in set(callbacktest.__all__) - {"__version__"}:
        public = getattr(callbacktest, name)
        if inspect.ismodule(public):
            yield from ((f"{name}.{member}", getattr(public, member)) for member in public.__all__)
        else:
            yield name, public


def signatures():
    """Each callable's parameters as "name kind default", and each class's other members."""

    def parameters(function):
        found = inspect.signature(function).parameters.values()
        return [
            f"{each.name} {each.kind.name} {'required' if each.default is each.empty else repr(each.default)}"
            for each in found
        ]

    found = {}
    for name, public in public_objects():
        if not inspect.isclass(public):
            found[name] = parameters(public)
        elif issubclass(public, Warning):
            found[name] = [public.__base__.__name__]
        else:
            if dataclasses.is_dataclass(public):
                found[name] = [each.name for each in dataclasses.fields(public) if each.name[0] != "_"]
            else:
                found[name] = parameters(public)
            ours = (vars(base) for base in public.__mro__ if base.__module__.startswith("callbacktest"))
            # scikit-learn adds the set_*_request methods.
            for member in {member for members in ours for member in members if not member.startswith(("_", "set_"))}:
                value = getattr(public, member)
                found[f"{name}.{member}"] = parameters(value) if inspect.isfunction(value) else []
    return dict(sorted(found.items()))


def flags():
    """For each command's flags: whether it takes a value, its default, whether it is required, and its choices."""
    return {
        f"{command} {flag}": {
            "takes_value": action.nargs != 0,
            "default": action.default,
            "required": action.required,
            "choices": action.choices and list(action.choices),
        }
        for command, parser in build_parser()._subparsers._group_actions[0].choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.metavar]
    }


def run(*words, command=COMMAND):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        main([*command, *words])
    return json.loads(printed.getvalue())


def json_keys():
    def paths(value, prefix):
        if isinstance(value, dict):
            for key, each in value.items():
                yield f"{prefix}{key}"
                yield from paths(each, f"{prefix}{key}.")
        elif isinstance(value, list) and value:
            yield from paths(value[0], prefix)

    results = [run(*EVERY_STEP.split()), run(*FIELDWORK_STEPS.split(), command=FIELDWORK)]
    weighted = paths(run(*WEIGHT_STEPS.split(), command=WEIGHT), "weight: ")
    trial = paths(run(*TRIAL_STEPS.split(), command=TRIAL), "trial: ")
    return sorted({*paths(results[0], ""), *paths(results[1], ""), *weighted, *trial})


def numbers():
    """Results of typical calls. Tables are dictionaries of columns, so that a new column is an addition."""
    X, y = load_example()
    laws = [stats.gamma(2.8), stats.gamma(2.5), stats.gamma(2.5)]
    three = make_callback_data(500, outcomes=laws, alpha=np.full((3, 4), -0.8), random_state=0)
    design = SurveyDesign(1 + y.index % 3, y["region"], y.index % 30)
    seen = X["income"].notna()
    models = {
        "logs": CallbackELRTest("log", "log").fit(X, y),
        "defaults": CallbackELRTest().fit(X, y),
        "null": CallbackDRM("log", ("identity", "log"), homogeneous=True).fit(X, y),
        "em": CallbackELRTest("log", "log", solver="em").fit(X, y),
        "counts": CallbackDRM("log", "sqrt").fit(X, y, 1 + y.index % 2),
        "design": CallbackELRTest("log", "log").fit(X, y, design=design),
        "complete": CallbackELRTest().fit(X[seen], y["region"][seen]),
        "binned": CallbackELRTest("log", "log", attempt_bins=[1, 2]).fit(*three),
    }
    found = {}
    for name, model in models.items():
        found |= {f"{name}.{each}_": getattr(model, f"{each}_") for each in ATTRIBUTES.split()}
        found |= {f"{name}.{each}": getattr(model, each)() for each in ("test", "mean", "coef_table", "pairwise_tests")}
    test, selector = models["logs"], BasisSelector(CallbackDRM()).fit(X, y)
    sensitivity, check = test.sensitivity(), models["binned"].check_fit(1, 0)
    grid = sensitivity.table[sensitivity.table["on_grid"]]
    found |= {
        "simulated": three[1].join(three[0]).head(8),
        "statistic_": [test.statistic_, test.pvalue_, test.df_, test.null_model_.loglik_, test.full_model_.loglik_],
        "support_": [test.support_[:3], test.masses_[:3]],
        "cdf": test.cdf([20_000, 50_000]),
        "quantile": test.quantile([0.1, 0.9]),
        "predict": test.predict(X[:4]),
        "predict_proba": test.predict_proba(X[:4]),
        "response_proba": test.response_proba(X[:4]),
        "nonresponse_weights": test.nonresponse_weights(X, y)[:4],
        "score": test.score(X, y),
        "estimates": test.bootstrap(2, 0).estimates()["estimate"],
        "phi_difference": test.bootstrap(2, 0).phi_difference()["estimate"],
        "drifts": grid[grid["departure"] == "drift"].reset_index(drop=True),
        "shares": grid[(grid["departure"] == "never_respond") & grid["group"].isna()].reset_index(drop=True),
        "tipping_drift": sensitivity.tipping_drift,
        "check_fit": {"table": check.table, "statistic": check.statistic, "slope": check.slope_test.statistic},
        "compare_tests": callbacktest.compare_tests(X, y, "log", "log"),
        "selector": {name: selector.results_[name] for name in ("params", "bic", "aic", "statistic", "rank")},
        "folds": [held_out[:5] for _, held_out in StratifiedCallbackKFold(3).split(X, y)],
        "read_survey": [
            part[:4] for part in callbacktest.read_survey(EXAMPLE, outcome="income", group="region", attempt="attempt")
        ],
        "command": {key: value for key, value in run().items() if key not in ("version", "cautions")},
    }
    for part in (fieldwork_numbers, design_numbers, reading_numbers, weighting_numbers, weighting_options):
        found |= part()
    for part in (
        respondents_only,
        large_surveys,
        warning_classes,
        exports,
        questions_analysts_ask,
        totals_and_dispositions,
        limits_and_grids,
        options_that_meet,
        trial_with_attrition,
        real_outcomes,
    ):
        found |= part()
    return json.loads(json.dumps(found, default=plain))


def fieldwork_numbers():
    sample, calls = load_fieldwork()
    codes = ["Interview", "Refusal", "Appointment"]
    contacts = callbacktest.first_contacts(
        calls, unit="id", attempt="visit", result="result", reached=codes, units=sample["id"]
    )
    table = sample.join(contacts, on="id")
    X, y = table[["income"]], table[["region", "attempt", "reached"]]
    test = CallbackELRTest("rank", "rank").fit(X, y)
    given = CallbackELRTest("log", "log", covariates=["dwelling"]).fit(table[["income", "dwelling"]], y)
    design = SurveyDesign(1 + y.index % 3, y["region"], y.index % 30, fpc=np.full(len(y), 100))
    refusals = test.sensitivity([], [], refusals=[0.2]).table
    return {
        "first_contacts": contacts.head(8),
        "reached.test": test.test(),
        "reached.eta_": test.eta_,
        "reached.design": CallbackELRTest("rank", "rank").fit(X, y, design=design).test(),
        "compare_assumptions": test.compare_assumptions(),
        "check_known": test.check_known(table[["floor_area"]], 2, 0).table[
            ["assumption", "truth", "estimate", "error"]
        ],
        "refusals": refusals[refusals["on_grid"]].reset_index(drop=True),
        "covariates.test": given.test(),
        "covariates.mean": given.mean(standardize=True),
        "proportions": CallbackDRM().fit(table["tenure"], y).proportions(),
        "reached.errors": test.bootstrap(20, 0).estimates()[["estimate", "se"]],
        "reached.phi_difference": test.bootstrap(20, 0).phi_difference(),
        "reached.bootstrap": test.test("bootstrap", 20, 0),
        "reached.check_fit": test.check_fit(20, 0).pvalue,
        "reached.recovers": test.check_known(table[["floor_area"]], 20, 0).verdicts[["rms_error", "recovers"]],
        "last": CallbackELRTest("log", "log", attempt_bins=[1, 2], nonrespondents="last").fit(X, y).coef_table(),
    }


def design_numbers():
    """Complete data under each kind of design, and nonresponse under one with no finite population."""
    table, found = pd.read_csv(TABLES / "clustered.csv"), {}
    lone = table["stratum"].mask((table["stratum"] == 0) & (table["cluster"] == 0), 9)
    designs = {rule: {"strata": lone, "lonely_psu": rule} for rule in ("certainty", "remove", "adjust", "average")}
    designs["fpc"] = {"strata": table["stratum"], "fpc": 10 + 5 * table["stratum"]}
    for name, options in designs.items():
        design = SurveyDesign(table["weight"], clusters=table["cluster"], **options)
        test = CallbackELRTest().fit(table[["outcome"]], table["group"], design=design)
        found |= {f"{name}.test": test.test(), f"{name}.errors": test.bootstrap(20, 0).estimates()["se"]}
    X, y = load_example()
    test = CallbackELRTest("log", "log").fit(X, y, design=SurveyDesign(1 + y.index % 3, y["region"], y.index % 30))
    return found | {"design.errors": test.bootstrap(20, 0).estimates()["se"]}


def reading_numbers():
    """The first rows of what the reader returns, and its types, and the command's result from a call log."""

    def read(*arguments, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            X, y = callbacktest.read_survey(*arguments, **options)
        table = X.join(y)
        return {"types": list(map(str, table.dtypes)), "rows": len(table), "head": table.head(6)}

    found = {name: read(TABLES / "faults" / name, outcome="y", group="g", attempt="a") for name in FILES.split()}
    log = {"calls": CALLS, "id": "id", "attempt": "visit", "result": "result", "reached_codes": ["Inter*", "refusal"]}
    found["read_survey.calls"] = read(SAMPLE, outcome="income", group="region", covariates="dwelling", **log)
    result = run(*FIELDWORK_STEPS.split(), command=FIELDWORK)
    keys = [key for key in result if key.startswith("n_")] + ["statistic", "proportions", "standardized"]
    return found | {"command.calls": {key: result[key] for key in keys}}


def weighting_numbers():
    X, y, totals = load_questionnaire()
    frame = ["floor_area", "dwelling", "area", "deprivation", "intercom"]
    X, found = X[[*frame, "age_band", "sex", "commute", "tenure"]], {}
    for name in ("last", "trend", "ignorable"):
        weighter = callbacktest.CallbackWeighter(frame, totals, nonrespondents=name).fit(X, y)
        found |= {f"weighter.{name}.tests": weighter.tests(), f"weighter.{name}.weights_": weighter.weights_[:8]}
    weighter = callbacktest.CallbackWeighter(frame, totals).fit(X, y)
    found |= {f"weighter.{each}": getattr(weighter, each)() for each in ("estimates", "balance", "rates")}
    return found | {
        "weighter.check_known": weighter.check_known().verdicts,
        "weighter.replicates": weighter.replicate_weights(2, random_state=0)[:8],
        "command.weight": run(*WEIGHT_STEPS.split(), command=WEIGHT)["tests"],
    }


def weighting_options():
    """Every table of the weighter with its attributes, under a design, bounds, frequencies and three groups."""
    X, y, totals = load_questionnaire()
    frame, found = ["floor_area", "dwelling", "area"], {}
    X = X[[*frame, "age_band", "sex", "income", "voted"]]
    design = SurveyDesign(1 + y.index % 3, y["region"], y.index % 40, fpc=np.full(len(y), 200))
    thirds = y.assign(region=np.array(["a", "b", "c"])[y.index % 3])
    weighters = {
        "design": callbacktest.CallbackWeighter(frame, totals).fit(X, y, design=design),
        "bounds": callbacktest.CallbackWeighter(frame, totals, bounds=(0.6, 1.8)).fit(X, y),
        "counts": callbacktest.CallbackWeighter(frame, totals, nonrespondents="trend").fit(X, thirds, 1 + y.index % 2),
    }
    for name, weighter in weighters.items():
        estimates = weighter.estimates(0.9)
        found |= {
            f"weighter.{name}.income": estimates.loc["income"],
            f"weighter.{name}.voted": estimates.loc["voted"],
            f"weighter.{name}.attrs": estimates.attrs,
            f"weighter.{name}.test": weighter.tests().loc[["income"], ["statistic", "df", "pvalue", "wide_pvalue"]],
            f"weighter.{name}.replicates": weighter.replicate_weights(2, "income", 0)[:6],
        }
    weighter = weighters["design"]
    assumptions = weighter.compare_assumptions()
    return found | {
        "weighter.assumptions": assumptions.drop(columns=["statistic", "pvalue"]),
        "weighter.assumptions.columns": list(assumptions.loc[:, :"converged"]),
        "weighter.assumptions.attrs": assumptions.attrs,
        "weighter.known": weighter.check_known("income").table,
        "weighter.known.trend": weighters["counts"].check_known().verdicts,
    }


def respondents_only():
    """A file with no nonrespondents, a number that is 0 or 1, and what a test of ranks is said to compare."""
    X, y, totals = load_questionnaire()
    X, group = X[X["sex"].notna()].assign(binary=1.0 * (X["household_size"] > 5)), y["region"][X["sex"].notna()]
    weighter = callbacktest.CallbackWeighter(totals=totals, nonrespondents="ignorable")
    plain = callbacktest.CallbackWeighter(nonrespondents="ignorable")
    return {
        "respondents_only": weighter.fit(X[["sex", "age_band", "health"]], group).estimates().loc["health", "mean"],
        "binary": plain.fit(X[["binary"]], group).estimates().loc["binary", "mean"],
        "rank_verdict": "distribution" in plain.fit(X[["satisfaction"]], group).summary(),
    }


def questions_analysts_ask():
    """Subpopulations, a filter question, sensitivity, findings, and the paper's workflow under a design."""
    X, y, totals = load_questionnaire(rent=True)
    frame, renters = ["floor_area", "dwelling", "area"], {"rent": {"tenure": ["Private rent", "Social rent"]}}
    weighter = callbacktest.CallbackWeighter(frame, totals, universe=renters)
    weighter.fit(X[[*frame, "age_band", "sex", "income", "tenure", "rent"]], y)
    asked = {"by": "sex", "where": {"age_band": "35-59"}, "outcomes": ["income", "rent"]}
    example, fieldwork = load_example()
    design = SurveyDesign(1 + fieldwork.index % 3, fieldwork["region"], fieldwork.index % 60)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        selector = BasisSelector(CallbackELRTest()).fit(example, fieldwork, design=design)
        return {
            "domains.estimates": weighter.estimates(**asked, statistics=["mean", "total", "quantile 0.9"]),
            "domains.tests": weighter.tests(**asked),
            "domains.pairs": weighter.pairwise_tests("tenure", by="age_band"),
            "domains.own": weighter.with_replicates(lambda w: w @ X["floor_area"] ** 2, 3, random_state=0),
            "proxy": weighter.sensitivity("income").table,
            "diagnostics": weighter.diagnostics()[["code", "level"]],
            "selection.design": [str(selector.best_params_), selector.test("bootstrap", 9, 0).pvalue],
            "model.estimates": CallbackDRM("log", "log").fit(example, fieldwork).estimates(n_resamples=5).loc["income"],
        }


def totals_and_dispositions():
    folder, codes = TABLES / "weights", "complete=1;partial=2;refusal=3,4;noncontact=5;other=6;unknown=7;ineligible=8"
    roles = {"outcome": "trust", "attempt": "attempt", "auxiliary": "age_band:sex"}
    X, y = callbacktest.read_survey(
        folder / "05_survey.csv", **roles, disposition="disposition", disposition_codes=codes
    )
    totals = callbacktest.read_totals(folder / "18d_totals.csv")
    weighter = callbacktest.CallbackWeighter("age_band:sex", totals).fit(X, y)
    return {
        "read_totals": totals,
        "crossed.balance": weighter.balance(),
        "crossed.weights": weighter.weights(scale="mean1")[:8],
        "dispositions": weighter.rates(),
    }


def limits_and_grids():
    """Seeded limits of each kind, and the default grid for outcomes that are not all positive."""
    X, y = load_example()
    sample, fieldwork = X.clip(lower=15_000) - 15_000, y.assign(region="all")
    test, design = CallbackELRTest("log", "log").fit(X, y), SurveyDesign(clusters=y.index % 60)
    is_rich = (X > 40_000).astype("boolean").mask(X.isna())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        zeros, binary = (BasisSelector(CallbackELRTest()).fit(each, y) for each in (sample, np.sign(sample)))
        given = BasisSelector(CallbackELRTest(), {"q_basis": ["identity", "log"]}).fit(sample, y)
        return {
            "limits.groups": test.bootstrap(20, 0).estimates(),
            "limits.ranks": CallbackELRTest("rank", "rank").fit(X, y).bootstrap(20, 0).estimates(),
            "limits.assumptions": test.compare_assumptions(20, 0),
            "limits.one_group": CallbackDRM("rank", "rank").fit(X, fieldwork, design=design).estimates(n_resamples=20),
            "limits.alike": CallbackDRM("rank", "rank", homogeneous=True).fit(X, y).bootstrap(20, 0).estimates(),
            "limits.shares": CallbackDRM().fit(is_rich, y, design=design).estimates(),
            "grid.zeros": [str(zeros.best_params_), zeros.results_["converged"].sum()],
            "grid.binary": [binary.test().statistic, len(binary.results_["rank"])],
            "grid.given": given.results_["converged"],
            "grid.bootstrap": BasisSelector(CallbackELRTest()).fit(X, y).test("bootstrap", 50, 0),
        }


def options_that_meet():
    """A total where one stratum has one cluster, and a filter question that leads to another."""
    X, y, _ = load_questionnaire(rent=True)
    cluster = y.index % 41
    design = SurveyDesign(strata=cluster // 4, clusters=cluster, lonely_psu="adjust")
    nested = {"voted": {"tenure": "Owner"}, "income": {"voted": "Yes"}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        lonely = callbacktest.CallbackWeighter().fit(X[["income"]], y, design=design)
        filtered = callbacktest.CallbackWeighter(universe=nested).fit(X[["tenure", "voted", "income"]], y)
        return {
            "lonely.total": lonely.estimates(statistics=["total"]),
            "nested.universes": filtered.estimates(outcomes="income", statistics="mean"),
        }


def trial_with_attrition():
    sample, calls = load_trial()
    contacts = callbacktest.first_contacts(
        calls, unit="id", attempt="call", result="result", reached=["Interview", "Refusal"]
    )
    table, baseline = sample.join(contacts, on="id"), ["earnings_before", "sex", "site"]
    X, y = table[[*baseline, "earnings", "employed"]], table[["arm", "attempt", "reached"]]
    trial = callbacktest.CallbackWeighter(baseline, standardize=True).fit(X, y, design=SurveyDesign(strata=X["site"]))
    attrition = trial.attrition()
    return {
        "trial.effects": trial.effects(by="sex"),
        "trial.rates": attrition.rates,
        "trial.attrition_tests": attrition.tests,
        "trial.bounds": trial.attrition_bounds(n_resamples=20, random_state=0),
    }


def real_outcomes():
    """Each group fitted alone, and three imputations of every fourth income."""
    X, y = load_example()
    noise = np.random.default_rng(0).normal(0, 0.3, (3, len(X))) * (X.index % 4 == 0)
    tables = [X.mul(np.exp(each), axis=0) for each in noise]
    test = CallbackELRTest("log", "log").fit(X, y)
    pooled = callbacktest.MultipleImputation(CallbackELRTest("log", "log")).fit(tables, y)
    return {
        "alone.estimates": test.bootstrap(20, 0, borrow=False).estimates(),
        "imputed.test": pooled.test(),
        "imputed.estimates": pooled.estimates(n_resamples=20, random_state=0, borrow=False),
    }


def large_surveys():
    """Seeded resamples that start from the data's own fit: at once, or among other starts if r has a long tail."""
    X, y = make_callback_data(6000, alpha=np.full((2, 3), -0.3), random_state=0)
    found = {}
    for basis in ("rank", "identity"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = CallbackDRM(basis, "log").fit(X, y)
            check = model.check_fit(4, 0)
            found[f"large.{basis}"] = [model.bootstrap(4, 0).estimates().loc["mean"], check.slope_test, check.table]
    return found


def warning_classes():
    """The class of each warning that a call raises, which users filter by."""
    X, y = load_example()
    items, fieldwork, _ = load_questionnaire()
    items = items[["floor_area", "area", "income", "voted"]]
    wild = X.assign(income=X["income"].mask(X.index == X["income"].idxmax(), 5e7))
    apart = X.assign(income=X["income"] + 1e6 * (y["region"] == "South"))
    at_once = y.assign(attempt=y["attempt"].mask(y["region"] == "South", 1))
    weighter = callbacktest.CallbackWeighter(["floor_area", "area"])
    calls = {
        "separated": lambda: CallbackELRTest().fit(apart, y),
        "iterations": lambda: CallbackDRM("log", "log", solver="em", max_iter=2).fit(X, y).mean(),
        "wild value": lambda: CallbackELRTest().fit(wild, y).bootstrap(3, 0).estimates(),
        "wild assumptions": lambda: CallbackDRM().fit(wild, y).compare_assumptions(),
        "fractions": lambda: CallbackDRM("log", "log").fit(X, y, np.full(len(y), 1.5)),
        "few clusters": lambda: CallbackDRM("log", "log").fit(X, y, design=SurveyDesign(clusters=y.index % 6)),
        "one stage": lambda: CallbackDRM("log", "log").fit(X, at_once),
        "candidates": lambda: BasisSelector(CallbackDRM()).fit(X - 20_000, y),
        "codes": lambda: callbacktest.read_survey(TABLES / "faults/age_994.csv", outcome="y", group="g", attempt="a"),
        "constant": lambda: weighter.fit(items.assign(area="all"), fieldwork),
        "unanswered": lambda: weighter.fit(items.assign(voted=np.nan), fieldwork).estimates(),
        "thin stage": lambda: callbacktest.CallbackWeighter(attempt_bins=None).fit(
            X, y.assign(attempt=y["attempt"].mask(y.index % 150 == 1, 3))
        ),
    }
    found = {}
    for name, call in calls.items():
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            call()
        found[f"warnings.{name}"] = [each.category.__name__ for each in raised]
    return found


def exports():
    """The file of weights, and the JSON that comes with it."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "weights.csv"
        more = ["--id", "id", "--output", str(path), "--replicates", "2", "--seed", "0"]
        result = run(*WEIGHT_STEPS.split(), *more, command=WEIGHT)
        table = pd.read_csv(path, dtype={"id": str})
    return {
        "export": table.head(8),
        "export.statuses": table["status"].value_counts(sort=False),
        "command.weight.tables": {key: result[key][:4] for key in ("estimates", "balance", "rates")},
    }


def plain(value):
    if dataclasses.is_dataclass(value):
        return dataclasses.asdict(value)
    if isinstance(value, pd.DataFrame | pd.Series):
        table = pd.DataFrame(value)
        columns = {str(name): column.tolist() for name, column in table.items()}
        return {"type": type(value).__name__, "index": list(map(str, table.index)), **columns}
    return value.tolist()


if __name__ == "__main__":
    parts = {part.__name__: part() for part in (signatures, flags, numbers)}
    lines = {
        name: [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items()]
        for name, part in parts.items()
    }
    sections = [f' "{name}": {{\n' + ",\n".join(each) + "\n }" for name, each in lines.items()]
    print("{\n" + ",\n".join([*sections, f' "json_keys": {json.dumps(json_keys())}']) + "\n}")
