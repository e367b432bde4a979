"""The report in Chromium, with no network."""

import pytest

from monorail.store.study_notes import record_study
from monorail.studies.report.publish import write_reports
from monorail.studies.stage import Failure
from tests.support import synthetic_runs
from tests.support.browser import running_chromium, watched_page
from tests.support.varied_runs import add_study

MARKUP = """</script><img src=x onerror=alert(1)><a href="//example.org">{{7*7}} %{x} &amp;"""


@pytest.fixture(scope="module")
def browser():
    with running_chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with watched_page(browser) as page:
        page.set_default_timeout(60_000)
        yield page


def show(page, report):
    page.goto(report.as_uri())
    page.wait_for_selector("#plots[aria-busy=false]")


def colour_by(page, title):
    page.select_option("#colour-by", label=title)
    page.wait_for_selector("#plots[aria-busy=false]")
    return page.locator("#legend > span").all_text_contents()


def column(page, title):
    number = page.locator("th").all_text_contents().index(title) + 1
    return page.locator(f"td:nth-child({number})").all_text_contents()


def sort_by(page, title):
    page.locator("th").get_by_text(title, exact=True).click()


def test_a_large_study(page, out, genes):
    faults = {7: {"mapped": 0.6}, 31: {"mito": 0.4}, 44: {"spliced": 0.1}}
    add_study(out, genes, "S", 60, faults=faults)
    show(page, write_reports(out, [Failure("S", "lost", "the file is cut short", out.root / "x")]))
    assert page.locator("main > *").first.get_attribute("id") == "attention"
    assert "the file is cut short" in page.text_content("#failures")
    assert page.locator("#outliers b").all_text_contents() == [
        *("run0007", "Low mapping rate:"),
        *("run0031", "High mitochondrial share:"),
        *("run0044", "Few junctions:"),
    ]
    assert page.locator(".js-plotly-plot").count() == page.locator(".plot").count() == 13

    sort_by(page, "Mapped")
    assert column(page, "Run")[0] == "run0007"
    sort_by(page, "Mito")
    sort_by(page, "Mito")
    assert column(page, "Run")[0] == "run0031"
    sort_by(page, "age")
    page.click("#next")
    ages = sorted(5 + number * 7 % 90 for number in range(60))
    assert column(page, "age") == [str(age) for age in ages[20:40]]
    page.check("#only-flagged")
    assert sorted(column(page, "Run")) == ["run0007", "run0031", "run0044"]
    page.click("[data-run=run0044]")
    assert column(page, "Run") == ["run0044"]

    assert colour_by(page, "tissue") == ["blood 20", "brain 20", "liver 20", "flagged 3"]
    drawn = page.evaluate("document.getElementById('plot-pca').data[0].marker.color")
    assert len(set(drawn)) == 3
    assert drawn == drawn[:3] * 20
    assert colour_by(page, "age")[0] == f"5 to {ages[11]} 12"


@pytest.mark.parametrize("runs", [1, 2])
def test_small_studies(page, out, genes, runs):
    add_study(out, genes, "S", runs)
    show(page, write_reports(out))
    assert page.text_content("#attention h2") == "Nothing needs attention"
    assert len(column(page, "Run")) == runs
    assert page.locator(".js-plotly-plot").count() == (13 if runs > 1 else 11)


def test_no_runs(page, out):
    page.goto(write_reports(out).as_uri())
    assert page.text_content("#attention h2") == "No run has finished yet"


def test_runs_without_reads(page, out, tmp_path):
    catalog = synthetic_runs.make_catalog(tmp_path)
    for run in "ab":
        synthetic_runs.add_run(out, catalog, "S", run, depth=0)
    show(page, write_reports(out))
    assert (column(page, "Reads"), column(page, "Mapped")) == (["0", "0"], ["\N{EN DASH}"] * 2)


def test_gaps_are_missing_and_not_zero(page, out, genes):
    add_study(out, genes, "S", 14, faults={0: {"imported": True}})
    record_study(out, "S", source="sra", metadata={}, left_out=["run0001"])
    show(page, write_reports(out))
    for title in ("Mito", "Fragment", "Quality", "GC", "Forward", "X", "Y"):
        assert [text == "\N{EN DASH}" for text in column(page, title)] == [True] + [False] * 13
    assert column(page, "aggregated") == ["yes", "no"] + ["yes"] * 12
    assert page.text_content("#attention h2") == "Nothing needs attention"
    assert "coverage sums" in page.text_content("#expression")
    assert "Reads of 13 runs were aligned" in page.text_content("#paragraph")
    assert "1 run was imported" in page.text_content("#paragraph")
    for _ in range(2):
        sort_by(page, "Quality")
        assert column(page, "Run")[-1] == "run0000"


def test_users_text_stays_text(page, out, genes):
    add_study(out, genes, "S", 3)
    record_study(out, "S", source="sra", metadata={"run0000": {MARKUP: MARKUP, "__proto__": "x"}})
    show(page, write_reports(out, [Failure("S", "lost", MARKUP, out.root / "x")]))
    assert page.text_content(".reason") == column(page, MARKUP)[0] == MARKUP
    assert colour_by(page, MARKUP) == [f"{MARKUP} 1", "no value 2"]
    assert page.locator("img, a[href*=example]").count() == 0


@pytest.mark.xdist_group("airway")
def test_airway_has_one_run_with_few_junctions(page, airway_output):
    show(page, airway_output.root / "report.html")
    assert page.locator("#outliers b").all_text_contents() == ["SRR1039512", "Few junctions:"]
