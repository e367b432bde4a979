import math
import shutil
from dataclasses import astuple
from xml.etree import ElementTree

import matplotlib
import pandas as pd
import pysam
import pytest

from monorail.errors import InputError
from monorail.evaluate.charts import dot_chart, line_chart
from monorail.evaluate.command import evaluate_simulation
from monorail.evaluate.publish import evaluate
from monorail.simulate.study import simulate_study
from monorail.store.output_tree import OutputTree
from monorail.summarize.job import RunJob
from monorail.summarize.options import RunOptions
from monorail.summarize.run import summarize_run
from tests.support.browser import running_chromium, watched_page
from tests.support.scoring import naive_events, write_alignments

ODD_NAME = "@<script>alert(1)</script>"


def table(path, *index):
    return pd.read_csv(path, sep="\t", index_col=list(index))


@pytest.fixture(scope="module")
def worked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("worked")
    a, b, c, x = (f"0 chr1 {start} 10M90N10M" for start in (100, 300, 500, 700))
    files = {
        "truth": {"one": [f"p {a}", f"q {b}"], "two": [f"p {a}", f"q {c}"]},
        "good": {"one": [f"p {a}", f"q {b}"], "two": [f"p {a}"]},
        ODD_NAME: {"one": [f"p {a}", f"q {x}"], "two": []},
    }
    bams = {
        name: {run: write_alignments(folder / f"{n}{run}.bam", runs[run]) for run in runs}
        for n, (name, runs) in enumerate(files.items())
    }
    evaluate(bams.pop("truth"), bams, folder / "out")
    return folder / "out"


def test_means_spread_and_pooling(worked):
    summary = table(worked / "summary.tsv", "aligner", "metric")
    # Recall is 2/2 and 1/2, each 1/4 from the mean. Together, A and B are found of A, B and C.
    spread = (2 * 0.25**2 / (2 - 1)) ** 0.5
    expected = pytest.approx([0.75, spread, 2 / 3], abs=1e-6)
    assert summary.loc["good", "junction_recall"].tolist() == expected
    # Overlaps belong to reads, so A's count in both runs: 3 of 4.
    assert summary.loc["good", "overlap_recall"]["pooled"] == 3 / 4
    # A run in which nothing is reported has no precision, and is left out of the mean.
    assert summary.loc[f"'{ODD_NAME}", "junction_precision"]["mean"] == 1 / 2
    assert table(worked / "runs.tsv", "aligner", "run").loc["good", "two"]["bases_correct"] == 20
    depth = table(worked / "junction_depth.tsv", "aligner", "depth")
    assert depth.loc["good", "1"].tolist() == [4, 3, 3 / 4, 3, 3, 1]


def test_agreement(worked):
    # Run one: both place p and q, and only p alike; of A, B and X they share A.
    # Run two: only one of them places p, across A.
    row = table(worked / "agreement.tsv", "aligner_1", "aligner_2").iloc[0]
    assert row.tolist() == pytest.approx([2 + 1, 1, 3 + 1, 1, 1 / 3, 1 / 4], abs=1e-6)


def test_page_and_plots_stand_alone(worked):
    plots = list((worked / "plots").iterdir())
    for plot in plots:
        assert ODD_NAME in "".join(ElementTree.parse(plot).getroot().itertext())
    with running_chromium() as browser, watched_page(browser) as page:
        page.goto((worked / "evaluation.html").as_uri())
        assert page.locator("svg").count() == len(plots) == 7
        assert page.locator("th[scope=row]").all_inner_texts() == ["good", ODD_NAME]
        assert "0.7500" in page.locator("#junctions").text_content()


def test_charts_are_repeatable_and_keep_labels_as_text():
    rows = {name: [0.5, math.nan] for name in ("$x^2$", "$\\frac$", "_a<b&c", "星")}

    def draw():
        return dot_chart("T", {"P": rows}), line_chart("T", ["1", "2"], {("P", "x"): rows})

    charts = draw()
    for chart in charts:
        assert set(ElementTree.fromstring(chart).itertext()) >= rows.keys()
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "axes.facecolor": "red"}):
        assert draw() == charts


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    return simulate_study(folder, runs=2, fragments=300, genes=10, genome_length=200_000)


def test_every_way_to_name_files(small, cli, tmp_path):
    first, second = truths = [small.true_alignments(run) for run in small.runs]
    (tmp_path / "any" / "deep").mkdir(parents=True)
    shutil.copy(first, tmp_path / "any" / "deep" / "z.BAM")
    pysam.sort("-o", str(tmp_path / "any" / "a.sam"), str(second))
    sources = [f"pattern={first.parent}/{{run}}.bam", f"folder={tmp_path}/any"]
    sources += [f"files={path}" for path in truths]
    out = tmp_path / "out"
    result = cli("evaluate", small.sheet.parent, *(f"--bam={s}" for s in sources), "--out", out)
    assert result.stdout.count("1.000000\t1.000000\t1.000000\t") == 3
    sums = table(out / "gene_sums.tsv", "gene_id")
    assert sums["true_sum"].sum() > 0
    assert sums["folder"].tolist() == sums["true_sum"].tolist()

    evaluate_simulation(small.sheet.parent, [f"one={second}"], out, runs=[second.stem])
    assert table(out / "runs.tsv", "run").index.tolist() == [second.stem]
    assert not (out / "agreement.tsv").exists()


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        (["{first}"], "is not NAME=PATH"),
        (["a={first}"], "a has no alignments for .*--run"),
        (["a={here}/{{run}}.bam"], "there is no such file for"),
        (["a={here}/absent.bam"], "cannot be read"),
        (["a={here}/foreign.bam"], "its read 'SRR1.7' is of none of the simulation's runs"),
        (["a={here}/empty.bam"], "has no records"),
        (["a={here}/cut.bam", "a={second}"], "truncated or damaged"),
        (["a={here}/mixed.bam", "a={second}"], "records are of reads that are not in"),
        (["a={first}", "a={here}/mixed.bam"], "and so does"),
        (["a={simulation}/reads"], "holds no BAM, SAM or CRAM"),
        (["a={simulation}/samples.tsv"], "is not BAM, CRAM, or SAM"),
    ],
)
def test_refusals(small, tmp_path, sources, message):
    first, second = (small.true_alignments(run) for run in small.runs)
    write_alignments(tmp_path / "foreign.bam", ["SRR1.7 4"])
    write_alignments(tmp_path / "empty.bam", [])
    (tmp_path / "cut.bam").write_bytes(first.read_bytes()[:-200])
    pysam.cat("-o", str(tmp_path / "mixed.bam"), str(first), str(second))
    places = {"first": first, "second": second, "here": tmp_path, "simulation": small.sheet.parent}
    with pytest.raises(InputError, match=message):
        evaluate_simulation(
            small.sheet.parent, [source.format(**places) for source in sources], tmp_path / "out"
        )
    assert not list(tmp_path.glob("out/*"))


def test_not_a_simulation(tmp_path):
    with pytest.raises(InputError, match="is not a finished simulation"):
        evaluate_simulation(tmp_path, ["a=a.bam"], tmp_path / "out")


def test_an_output_folder_of_real_star(reference, tmp_path):
    drawn = simulate_study(tmp_path / "sim", reference=reference, runs=2, fragments=1_000)
    run, out = next(iter(drawn.runs)), OutputTree(tmp_path / "out")
    summarize_run(
        RunJob(
            drawn.study, run, drawn.runs[run], options=RunOptions.from_config({"keep_bam": True})
        ),
        reference,
        out,
    )
    evaluation = evaluate_simulation(
        tmp_path / "sim", [f"star={out.root}"], tmp_path / "scores", runs=[run]
    )

    score, folder = evaluation.aligners["star"].pooled, out.run(drawn.study, run)
    (true, _), (reported, _) = naive_events(drawn.true_alignments(run)), naive_events(folder.bam)
    for level, accuracy in score.accuracies.items():
        sets = true[level], reported[level], true[level] & reported[level]
        assert astuple(accuracy) == tuple(map(len, sets))
    assert score.bases.f_score > 0.9
    annotation = reference.catalog.annotation(reference.catalog.codes[0])
    assert (
        score.gene_sums.reported.tolist() == (annotation.gene_pieces @ folder.read_sums()).tolist()
    )


def test_an_output_folder_without_alignments(study, finished, tmp_path):
    with pytest.raises(InputError, match=r"has no alignments.*--keep-bam"):
        evaluate_simulation(study.sheet.parent, [f"star={finished.root}"], tmp_path)
