"""Simulated tables laid out as statistical offices publish theirs: their units, further columns, levels and sums."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

from callbacktest import CallbackWeighter, read_totals
from callbacktest.exceptions import DataWarning

RNG = np.random.default_rng(0)
X = pd.DataFrame({"sex": RNG.choice(["Men", "Women"], 600), "age": RNG.integers(18, 90, 600), "score": RNG.random(600)})
Y = pd.Series(RNG.choice(["North", "South"], 600), name="region")
BY_SEX = [48_200, 52_500]
# The men under 50, the older men, and then the women.
CROSSED = [30_000, 18_200, 29_000, 23_500]

pytestmark = pytest.mark.filterwarnings("ignore:The totals of .* the survey has no such variable")


def fitted(totals, auxiliary=None, columns=("sex",), **options):
    totals = read_totals(io.StringIO(totals), **options) if isinstance(totals, str) else totals
    return CallbackWeighter(auxiliary, totals, nonrespondents="ignorable").fit(X[[*columns, "score"]], Y)


def sums(weighter, *by):
    return pd.Series(weighter.weights_).groupby([X["sex"], *by]).sum().tolist()


IN_THOUSANDS = [
    "Adults (in thousands)\n\nSex,Number\nMen,48.2\nWomen,52.5",
    "Adults by sex, thousands\nSex,Number\nMen,48.2\nWomen,52.5",
    "Unit:,'000 persons\nSex,Number\nMen,48.2\nWomen,52.5",
    "Bevölkerung in 1 000\nSex;Anzahl\nMen;48,2\nWomen;52,5",
    "[Numbers in millions]\nSex,Number\nMen,0.0482\nWomen,0.0525",
    "Sex,Number\nMen,48.2\nWomen,52.5\n\nNote: figures are in thousands.",
    "Sex,Population (000s)\nMen,48.2\nWomen,52.5",
    "Sex,Persons x 1000\nMen,48.2\nWomen,52.5",
    "Sex,Thousands\nMen,48.2\nWomen,52.5",
    "Sex,Population,Share\n,('000),%\nMen,48.2,47.9\nWomen,52.5,52.1",
    "Sex,Population,Share,,\n,('000),%,,\nMen,48.2,47.9,,\nWomen,52.5,52.1,,",
    "Sex,Population\nThousands,\nMen,48.2\nWomen,52.5",
    "unit,sex,OBS_VALUE\nTHS_HH,Men,48.2\nTHS_HH,Women,52.5",
    "unit,sex,OBS_VALUE\nMIO_PER,Men,0.0482\nMIO_PER,Women,0.0525",
    "sex,OBS_VALUE,UNIT_MEASURE,UNIT_MULT\nMen,48.2,PS,3\nWomen,52.5,PS,3",
    "sex,UOM,SCALAR_FACTOR,SCALAR_ID,VALUE\nMen,Persons,hundreds,2,482\nWomen,Persons,hundreds,2,525",
    "sex,Counted in,VALUE\nMen,Thousand persons,48.2\nWomen,Thousand persons,52.5",
    "sex,unit,total\nMen,THS,48.2\nWomen,,52.5",
    "(Thousands)\n\nNumber,Sex\n48.2,Men\n52.5,Women",
    "sex,Unit,Value\nMen,000,48.2\nWomen,000,52.5",
    "sex;Anzahl\n;1000\nMen;48,2\nWomen;52,5\n__________",
    "sex,Persons\nUnit,Thousands\nMen,48.2\nWomen,52.5",
    "Unit of measure,Thousand persons\n\nsex,whoever\nMen,48.2\nWomen,52.5",
    "sex,n\nTotal (thousands),100.7\nMen,48.2\nWomen,52.5",
    "Población (miles)\nsex,n\nMen,48.2\nWomen,52.5",
    "Adults ('000,000)\nsex,n\nMen,0.0482\nWomen,0.0525",
    "Adults (10,000 persons)\nsex,n\nMen,4.82\nWomen,5.25",
    "sex (thousands),n\nMen,48.2\nWomen,52.5",
    "(Thousands)\nsex,unit,total\nMen,THS,48.2\nWomen,THS,52.5",
]


@pytest.mark.parametrize("content", IN_THOUSANDS)
def test_a_stated_unit_is_applied_once_and_shown(content):
    weighter = fitted(content)
    assert sums(weighter) == pytest.approx(BY_SEX)
    assert "were multiplied by" in " ".join(weighter.diagnostics()["message"])


@pytest.mark.parametrize(
    "title",
    [
        "Rounded to the nearest thousand",
        "Births per 1,000 women",
        "Table 1000",
        "Distance to work (miles)",
        "By income (£000s)",
        "Towns (10,000 persons or more)",
    ],
)
def test_other_mentions_of_thousands_are_no_unit(title):
    assert sums(fitted(f"{title}\nsex,n\nMen,48200\nWomen,52500")) == pytest.approx(BY_SEX)


@pytest.mark.parametrize(
    "content",
    [
        "Thousand Hills county\nsex,n\nMen,48.2\nWomen,52.5",
        "Incomes are in thousands\nsex,n\nMen,48.2\nWomen,52.5",
        "Thousands of households were interviewed\nsex,n\nMen,48.2\nWomen,52.5",
        "(in millions)\nsex,n (thousands)\nMen,48.2\nWomen,52.5",
        "sex,unit,VALUE\nMen,THS,48.2\nWomen,TSH,52.5",
        "sex,SCALAR_FACTOR,VALUE\nMen,k,48.2\nWomen,k,52.5",
    ],
)
def test_an_unclear_unit_needs_the_scale(content):
    with pytest.raises(ValueError, match=r"unit of the counts is unclear.*scale in read_totals"):
        fitted(content)
    assert sums(fitted(content, scale=1000)) == pytest.approx(BY_SEX)


def test_the_scale_gives_way_to_a_stated_unit_and_spares_shares_and_means():
    assert sums(fitted(IN_THOUSANDS[0], scale=1000)) == pytest.approx(BY_SEX)
    with pytest.warns(DataWarning, match="states its own unit"):
        assert sums(fitted(IN_THOUSANDS[0], scale=10)) == pytest.approx(BY_SEX)
    table = read_totals(io.StringIO("variable,value,total\nsex,Men,48%\nsex,Women,52%\nage,,47"), scale=1000)
    assert table["total"].tolist() == [48, 52, 47]
    rows = "variable,value,total\nsex,Men,480\nsex,Women,520\nage,mean,47\narea,a,0.6\narea,b,0.4"
    assert read_totals(io.StringIO(f"(thousands)\n{rows}"))["total"].tolist() == [480_000, 520_000, 47, 0.6, 0.4]
    with pytest.warns(DataWarning, match="taken as written"):
        assert read_totals(io.StringIO(IN_THOUSANDS[0]), scale=1)["total"].tolist() == [48.2, 52.5]


def test_an_earlier_table_in_the_file_is_not_dropped_in_silence():
    with pytest.warns(DataWarning, match="Another table seems to end in row 4"):
        table = read_totals(io.StringIO("(thousands)\nsex,Count\nMen,48\nWomen,52\n\narea,Count\na,6000\nb,4000"))
    assert table["total"].tolist() == [6000, 4000]


ONE_WAY = [
    '"Office"\n"Table:","Sex"\n\n\n"Sex",\n"Men",48200,\n"Women",52500,\n"Total",100703,\n\n"INFO","Perturbed."',
    "SERIES,Sex,Area,COORDINATE,VALUE,DECIMALS\nv1,Both sexes,Land,1.1,100700,0\nv2,Men,Land,1.2,48200,0\n"
    "v3,Women,Land,1.3,52500,0",
    "Name,Word,sex,OBS_VALUE,FLAG\nH,Hommes,Men,48200,e\nF,Femmes,Women,52500,",
    "sex,OBS_VALUE\n_T,100700\nMen,48200\nWomen,52500",
    "sex,OBS_VALUE\nMen,48200\nWomen,52500\nEverybody,100700",
    '"Date :","2021"\n"Issued :","2022"\n\n'
    '"area","code","All persons","Men","Women"\n\n"Town","X01",100700,48200,52500',
    '"Sex","Town",""\n"","number","%"\n\n"All people",100700,100.0\n"Men",48200,47.9\n"Women",52500,52.1',
    'Label,Town!!Estimate,Town!!Margin of Error\nTotal:,100700,*****\n"  Men",48200,±12\n"  Women",52500,±14',
]
TWO_WAY = [
    '"Sex","Men","Women","Total",\n"Age",\n"18-49",30000,29000,59002,\n"50+",18200,23500,41700,\n'
    '"Total",48200,52501,100700,',
    "Label (Grouping),A!!Estimate,A!!Margin of Error\nTotal:,100700,**\n\xa0Men:,48200,±9\n"
    "\xa0\xa018 to 49 years,30000,±9\n"
    "\xa0\xa050 years and over,18200,±9\n\xa0Women:,52500,±9\n"
    "\xa0\xa018 to 49 years,29000,±9\n\xa0\xa050 years and over,23500,±9",
    "Label,Estimate\nTotal:,100700\n18-49:,59000\nMen,30000\nWomen,29000\n50+:,41700\nMen,18200\nWomen,23500",
    "Age,Men,,Women,\n,number,%,number,%\n18-49,30000,62,29000,55\n50+,18200,38,23500,45",
    "Age,Men (thousands),Women (thousands)\n18-49,30,29\n50+,18.2,23.5",
    "ID,sex,age,OBS_VALUE\n"
    + "\n".join(
        f"v{at},{sex},{age},{n}"
        for at, (sex, age, n) in enumerate(
            zip(
                ["Men", "Men", "Men", "Women", "Women", "Women", "T", "T", "T"],
                ["Y18-49", "Y_GE50", "Y_GE18"] * 3,
                [30000, 18200, 48200, 29000, 23500, 52500, 59000, 41700, 100700],
                strict=True,
            )
        )
    ),
]


@pytest.mark.parametrize("content", ONE_WAY)
def test_layouts_of_one_variable(content):
    assert sums(fitted(content, ["sex"])) == pytest.approx(BY_SEX)


@pytest.mark.parametrize("content", TWO_WAY)
@pytest.mark.parametrize("crossing", ["sex:age", "age:sex"])
def test_layouts_of_two_variables(content, crossing):
    assert sums(fitted(content, [crossing], ["sex", "age"]), X["age"] >= 50) == pytest.approx(CROSSED)


@pytest.mark.slow
@pytest.mark.parametrize("content", [*IN_THOUSANDS[:3], IN_THOUSANDS[9], *ONE_WAY])
def test_a_workbook_is_read_as_its_text_is(content, tmp_path):
    def cell(text):
        return float(text) if text.replace(".", "", 1).isdigit() else text

    rows = [list(map(cell, row)) for row in csv.reader(io.StringIO(content))]
    rows = [row + [""] * (9 - len(row)) for row in rows]
    pd.DataFrame(rows).to_excel(tmp_path / "book.xlsx", header=False, index=False)
    assert sums(fitted(read_totals(tmp_path / "book.xlsx"), ["sex"])) == pytest.approx(BY_SEX)


@pytest.mark.parametrize("label", ["Total", "All other"])
def test_a_row_that_is_not_the_sum_is_refused_in_any_group(label):
    totals = {"North": {"Men": 5000, "Women": 5000, label: 10000}, "South": {"Men": 5000, "Women": 500, label: 10000}}
    with pytest.raises(ValueError, match=f"for 'South' add up to 5,500, but their row '{label}' says 10,000"):
        fitted({"sex": totals})


def test_percentages_within_groups_may_have_their_average_beside_them():
    weighter = fitted("sex,North,South,All\nMen,40%,50%,46%\nWomen,60%,50%,54%\nTotal,100%,100%,100%")
    assert np.average(X["sex"] == "Men", weights=weighter.weights_ * (Y == "North")) == pytest.approx(0.4)


def test_a_band_that_happens_to_equal_the_rest_is_kept():
    weighter = fitted({"age": {"18-29": 2500, "30-49": 2500, "50+": 5000}}, columns=["age"])
    assert weighter.weights_[X["age"] >= 50].sum() == pytest.approx(5000)


def test_a_band_that_starts_below_the_survey_is_a_warning():
    with pytest.warns(DataWarning, match="the band '16-24', but the lowest among respondents is 18"):
        fitted({"age": {"16-24": 1500, "25+": 8500}}, columns=["age"])


@pytest.mark.parametrize("content", ["a,b\nMen,many\nWomen,more", "sex,count,population\nMen,1,2\nWomen,3,4"])
def test_a_layout_that_is_not_understood_shows_its_rows_and_one_that_is(content):
    with pytest.raises(
        ValueError, match=r"(?s)first rows were read as:.*'Men', .*always works:\s+variable,value,total"
    ):
        fitted(content)
