"""Each hypothesis is fitted once."""

from dataclasses import replace

import pytest

from callbacktest import BasisSelector, CallbackDRM
from callbacktest._inference import hypotheses


@pytest.fixture
def fits(monkeypatch):
    """The models fitted so far: True for a null model, False for a full one, and "both" for the pair."""
    done, one, both = [], hypotheses.fit_one, hypotheses.fit_both
    monkeypatch.setattr(hypotheses, "fit_one", lambda *given: done.append(given[2]) or one(*given))
    monkeypatch.setattr(hypotheses, "fit_both", lambda *given: done.append("both") or both(*given))
    return done


@pytest.mark.parametrize("homogeneous", [False, True])
def test_the_other_model_is_fitted_on_first_use_and_kept(example, fitted, fits, homogeneous):
    model = CallbackDRM("log", "log", homogeneous=homogeneous).fit(*example)
    assert fits == [homogeneous]
    assert model.test().statistic == pytest.approx(fitted.statistic_, abs=1e-8)
    assert model.pairwise_tests()["statistic"][0] == model.test().statistic
    assert fits == [homogeneous, not homogeneous]


def test_a_selector_fits_each_model_of_each_candidate_once(example, fits):
    BasisSelector(CallbackDRM(), {"r_basis": ["identity", "log"]}).fit(*example).test()
    assert fits == [False, True] * 2


def test_a_known_full_model_below_the_null_is_refitted(fitted):
    full = fitted._model
    spoiled = replace(full, fit=replace(full.fit, loglik=full.fit.loglik - 10))
    assert hypotheses.Hypotheses(full.study, known=spoiled).test.statistic == fitted.statistic_
