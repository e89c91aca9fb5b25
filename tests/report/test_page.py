"""The page, in a real browser where there is one."""

import base64
import os
import re
import shlex
import shutil
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline

from callbacktest import BasisSelector, CallbackELRTest, CallbackWeighter, SurveyDesign, write_report
from callbacktest._cli.main import main
from callbacktest._report import pictures
from callbacktest.datasets import load_example, make_callback_data

from helpers import ROOT, fieldwork_survey, framed_survey, weighter_of

pytestmark = pytest.mark.slow

LABELS = {"North": "$10k-$20k", "South": "_<script>document.title='x'</script> $\\oops{$ 東"}


OPEN_ALL = "document.querySelectorAll('details').forEach(section => section.open = true)"
OUTCOME = "<img src=x> $a$"


@pytest.fixture(scope="module")
def awkward_page(tmp_path_factory):
    X, y = load_example()
    test = CallbackELRTest("log", "log").fit(X.set_axis([OUTCOME], axis=1), y.replace(LABELS))
    return write_report(test, tmp_path_factory.mktemp("page") / "report.html", n_resamples=10, random_state=0)


def test_labels_stay_text_in_the_page_and_its_pictures(awkward_page):
    page = awkward_page.read_text(encoding="utf-8")
    assert "<script" not in page
    assert "<img src=x" not in page
    drawings = [ElementTree.fromstring(base64.b64decode(data)) for data in re.findall(r'base64,([^"]+)"', page)]
    assert len(drawings) == 7
    for drawing in drawings:
        texts = [element.text or "" for element in drawing.iter("{http://www.w3.org/2000/svg}text")]
        assert all(any(label in text for text in texts) for label in LABELS.values())


def test_the_recorded_seed_repeats_the_page(fitted, tmp_path):
    first = write_report(fitted, tmp_path / "a.html", n_resamples=5).read_text(encoding="utf-8")
    seed = int(re.search(r"Seed</td><td[^>]*>(\d+)", first)[1])
    assert (
        write_report(fitted, tmp_path / "b.html", n_resamples=5, random_state=seed).read_text(encoding="utf-8") == first
    )


def test_a_failure_leaves_the_old_report(fitted, tmp_path, monkeypatch):
    path = tmp_path / "report.html"
    path.write_text("earlier")
    monkeypatch.setattr(pictures.Picture, "html", lambda self: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        write_report(fitted, path, n_resamples=5)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]


def test_reports_on_other_kinds_of_fit(tmp_path, example):
    def page(model):
        return write_report(model, tmp_path / "r.html", n_resamples=5, random_state=0).read_text(encoding="utf-8")

    X, y = make_callback_data(
        400, outcomes=lambda rng, size: rng.integers(1, 5, (size, 2)), alpha=np.zeros((3, 3)), beta=-0.2, random_state=0
    )
    assert "Pairs of groups" in page(CallbackELRTest().fit(X, y))
    designed = page(CallbackELRTest().fit(*example, design=SurveyDesign(clusters=np.arange(1800) % 40)))
    assert "Kolmogorov-Smirnov has no such form" in designed
    assert "Rao-Wu" in designed
    seen = example[0]["income"].notna()
    assert "Sensitivity to" not in page(CallbackELRTest().fit(example[0][seen], example[1]["region"][seen]))
    selected = page(BasisSelector(CallbackELRTest(), {"r_basis": ["identity", "log"]}).fit(*example))
    assert "repeating the selection" in selected


@pytest.mark.filterwarnings("ignore::callbacktest.exceptions.InferenceWarning")
def test_a_report_on_a_separated_fit_gives_no_conclusion(tmp_path):
    X, y = make_callback_data(100, outcomes=lambda rng, size: rng.uniform(1, 2, size), random_state=0)
    with pytest.warns(ConvergenceWarning):
        test = CallbackELRTest().fit(X.add(2 * y["group"], axis=0), y)
    with pytest.warns(ConvergenceWarning):
        page = write_report(test, tmp_path / "r.html", n_resamples=5).read_text(encoding="utf-8")
    assert "No conclusion" in page
    assert "Population estimates (the fit did not converge)" in page


@pytest.fixture(scope="module")
def browser():
    # Only the extra "dev" has it.
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None and not os.environ.get("CI"):
        pytest.skip("needs chromium on the PATH")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=quiet)


@pytest.fixture(scope="module")
def example_page(tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    flags = "--outcome income --group region --attempt attempt --r-basis log --q-basis log --bootstrap 20"
    assert main(["test", str(ROOT / "callbacktest/data/example.csv"), *flags.split(), "--report", str(path)]) == 0
    return path


def test_the_recorded_command_repeats_the_page(example_page):
    first = example_page.read_text(encoding="utf-8")
    command = unescape(re.search(r"Command</td><td[^>]*>([^<]+)", first)[1])
    assert main(shlex.split(command)[1:]) == 0
    assert example_page.read_text(encoding="utf-8") == first


@pytest.mark.parametrize("width", [1280, 360])
def test_the_example_report_in_a_browser(browser, example_page, fitted, width):
    page, requests, errors = browser.new_page(viewport={"width": width, "height": 800}), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.goto(example_page.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [example_page.as_uri()]
    assert errors == []
    assert f"p = {fitted.pvalue_:.2f}" in page.inner_text(".verdict")
    assert len(page.inner_text("body").split()) <= 600
    assert sum(each.is_visible() for each in page.locator("img").all()) == 1
    page.emulate_media(media="print")
    assert page.evaluate("[...document.images].every(image => image.checkVisibility())")
    page.emulate_media(media="screen")
    page.evaluate(OPEN_ALL)
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 7
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert (
        page.evaluate("Math.max(...[...document.querySelectorAll('.table')].map(t => t.scrollWidth - t.clientWidth))")
        == 0
    )
    assert page.locator("img").first.get_attribute("alt").startswith("Mean income under each assumption")


def test_labels_stay_text_in_a_browser(browser, awkward_page):
    page = browser.new_page(viewport={"width": 360, "height": 800})
    page.goto(awkward_page.as_uri())
    page.evaluate(OPEN_ALL)
    assert OUTCOME in page.title()
    assert LABELS["South"] in page.inner_text("main")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_report_with_refusals_draws_their_sensitivity(tmp_path):
    test = CallbackELRTest().fit(*fieldwork_survey(n_units=400))
    page = write_report(test, tmp_path / "r.html", n_resamples=5, random_state=0).read_text(encoding="utf-8")
    for words in ("reached, no answer", "log-odds of being reached", 'alt="The p-value if those who refuse'):
        assert words in page


@pytest.fixture(scope="module")
def awkward_weights(tmp_path_factory):
    X, y = framed_survey(800)
    X = X.rename(columns={"score": OUTCOME, "size": "<b>$size$"}).replace({"Yes": "<i>yes", "city": "</td><img src=y>"})
    y["group"] = y["group"].map(dict(zip("AB", LABELS.values(), strict=True)))
    weighter = weighter_of(X, y.rename(columns={"group": "<hr>"}), auxiliary=["<b>$size$", "area", "lift"])
    return write_report(make_pipeline(weighter), tmp_path_factory.mktemp("page") / "weights.html")


@pytest.mark.parametrize("width", [1280, 360])
def test_the_weights_report_in_a_browser(browser, awkward_weights, width):
    page, requests = browser.new_page(viewport={"width": width, "height": 800}), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(awkward_weights.as_uri())
    page.evaluate(OPEN_ALL)
    assert [url for url in requests if not url.startswith("data:")] == [awkward_weights.as_uri()]
    assert page.locator("script, b, i, hr").count() == 0
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 11
    for text in (
        OUTCOME,
        LABELS["South"],
        "<b>$size$",
        "</td><img src=y>",
        "<hr>",
        "RR2",
        "CON1",
        "COOP2",
        "callbacktest 0.",
    ):
        assert text in page.inner_text("main")
    assert page.evaluate("document.documentElement.scrollWidth") <= width


@pytest.mark.parametrize("n_columns", [1, 2])
def test_a_weights_report_with_one_group_and_few_records(tmp_path, n_columns):
    X, y = framed_survey(400, n_groups=1)
    weighter = CallbackWeighter(nonrespondents="ignorable").fit(X[["vote"]], y.iloc[:, :n_columns])
    page = write_report(weighter, tmp_path / "r.html").read_text(encoding="utf-8")
    assert "no contact or cooperation rate" in page
    assert ("As the calls went on" in page) == (n_columns == 2)
    with pytest.raises(ValueError, match="takes no calibration"):
        write_report(weighter, tmp_path / "r.html", calibration="chi2")


def test_a_picture_says_so_if_its_pvalues_are_not_the_verdicts(fitted, tmp_path):
    for calibration in ("chi2", "bootstrap"):
        page = write_report(fitted, tmp_path / "r.html", calibration=calibration, n_resamples=9, random_state=0)
        first = re.search("<figcaption>(.*?)</figcaption>", page.read_text(encoding="utf-8"))[1]
        assert ("Its p-values are chi-square ones" in first) == (calibration == "bootstrap")
