"""`monorail run --cohort`, through the real command, Snakemake and STAR."""

import gzip
import shutil
import subprocess
import sys
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import httpx
import pytest

import monorail
from monorail.errors import InputError, MonorailError
from monorail.formats.intervals import Contigs
from monorail.store.output_tree import OutputTree
from monorail.studies.second_pass.junction_list import read_junction_list
from monorail.studies.stage import Failure
from monorail.workflow.driver.outcome import FolderResult, WorkflowResult
from tests.support import oracles
from tests.support.matrices import matrices_of
from tests.support.query_server import serving
from tests.support.slurm import running_slurm

SNAKEMAKE = Path(sys.executable).with_name("snakemake")

pytestmark = pytest.mark.xdist_group("second pass")


def second_pass(out):
    return OutputTree(out.root / "second-pass")


@dataclass
class Cohort:
    cli: object
    study: object
    reference: Path
    folder: Path

    @property
    def out(self):
        return OutputTree(self.folder / "my out")

    def write_sheet(self, runs):
        rows = [
            f"{run},{self.study.study},{reads.files[0]},{reads.files[1]}\n"
            for run, reads in list(self.study.runs.items())[:runs]
        ]
        (self.folder / "sheet.csv").write_text("run,study,fastq_1,fastq_2\n" + "".join(rows))
        return self.folder / "sheet.csv"

    def run(self, runs, *more, **options):
        places = "--reference", self.reference, "--out", self.out.root
        return self.cli("run", self.write_sheet(runs), *places, *more, timeout=600, **options)

    def second_pass_dates(self):
        root = second_pass(self.out).root
        paths = [*root.glob("runs/*/*/manifest.json"), root / "reference/star/SA"]
        return {path.relative_to(root): path.stat().st_mtime_ns for path in paths}


@pytest.fixture(scope="module")
def baseline(cli, study, reference, tmp_path_factory):
    cohort = Cohort(cli, study, reference.path, tmp_path_factory.mktemp("cohort"))
    cohort.run(3)
    first = {p: p.stat().st_mtime_ns for p in cohort.out.recount3.glob("*/*/sra/**/*.*")}
    assert "second-pass" in cohort.run(3, "--cohort").stdout
    assert first
    assert first == {path: path.stat().st_mtime_ns for path in first}
    return cohort


@pytest.fixture
def cohort(baseline, tmp_path):
    shutil.copytree(baseline.out.root, tmp_path / "my out", symlinks=True)
    return Cohort(baseline.cli, baseline.study, baseline.reference, tmp_path)


def star_rows(path):
    return [line.split("\t") for line in gzip.decompress(path.read_bytes()).decode().splitlines()]


def listed(out):
    lines = (second_pass(out).root / "junctions.tsv").read_text().splitlines()[1:]
    return [tuple(line.split("\t")[:4]) for line in lines]


def test_the_list_has_the_junctions_that_a_uniquely_mapped_read_crosses(baseline):
    unique = defaultdict(int)
    for path in baseline.out.root.glob("runs/*/*/SJ.out.tab.gz"):
        for contig, first, last, strand, _, _, reads, *_ in star_rows(path):
            unique[contig, first, last, "?+-"[int(strand)]] += int(reads)
    assert sorted(listed(baseline.out)) == sorted(place for place in unique if unique[place])
    assert 0 in unique.values()


def test_a_run_is_as_star_aligns_it_to_a_new_index_with_those(baseline, reference, tmp_path):
    rows = "".join("\t".join(row).replace("?", ".") + "\n" for row in listed(baseline.out))
    (tmp_path / "list").write_text(rows)
    sizes = [w for n, v in reference.manifest.star_parameters.items() for w in (f"--{n}", v)]
    oracles.run(
        *("STAR", "--runMode", "genomeGenerate", "--genomeDir", "index", *sizes),
        *("--genomeFastaFiles", reference.genome_fasta, "--sjdbFileChrStartEnd", "list"),
        cwd=tmp_path,
    )
    run, reads = next(iter(baseline.study.runs.items()))
    overhangs = "--alignSJDBoverhangMin 1 --alignSJoverhangMin 12".split()
    star = oracles.star(tmp_path / "index", [*reads.files, *overhangs], tmp_path / "star")
    ours = second_pass(baseline.out).run(baseline.study.study, run)
    theirs = [line.split("\t") for line in (star / "SJ.out.tab").read_text().splitlines()]
    assert star_rows(ours.path / "SJ.out.tab.gz") == theirs
    logs = [(f / "Log.final.out").read_text().splitlines()[4:] for f in (ours.path / "logs", star)]
    assert logs[0] == logs[1]
    log = second_pass(baseline.out).root / f"logs/summarize/{baseline.study.study}/{run}.log"
    assert "Aligning again" not in log.read_text(), "collapsing was exact"
    first = baseline.out.run(baseline.study.study, run)
    assert ours.read_qc().junction_reads > 1.1 * first.read_qc().junction_reads


def test_both_passes_are_data_sources_of_one_tree(cohort):
    out, study = cohort.out, cohort.study.study
    homes = (out.recount3 / "human/homes_index").read_text()
    assert homes == "data_sources/sra\ndata_sources/sra_cohort\n"
    assert "in a second pass, given" in (second_pass(out).root / "report.html").read_text()
    assert (out.root / "cohort" / study / "mean.bw").is_file()
    for tree in out, second_pass(out):
        cohort.cli("verify", tree.root)
        reads = sum(run.read_qc().junction_reads for run in tree.finished_runs(study))
        assert monorail.load(tree.root, study, "junction").X.sum() == reads
    cohort.cli("index", out.root, "--name", "first")
    link = next(out.recount3.glob("human/data_sources/sra_cohort/base_sums/*/*/*/*.bw"))
    with serving(out.root) as address:
        reply = httpx.get(f"{address}/{link.relative_to(out.root)}")
    assert reply.content == link.read_bytes()

    shutil.rmtree(second_pass(out).root)
    cohort.cli("aggregate", out.root)
    assert [path.name for path in (out.recount3 / "human/data_sources").iterdir()] == ["sra"]


def test_one_more_run_realigns_no_other_until_the_list_is_renewed(cohort):
    before, frozen = cohort.second_pass_dates(), listed(cohort.out)
    assert "frozen from 3 runs, and there are now 4" in cohort.run(4, "--cohort").stderr
    after = cohort.second_pass_dates()
    assert (after.items() > before.items(), listed(cohort.out)) == (True, frozen)

    cohort.run(4, "--cohort", "--renew-junctions", "--", "--retries=0")
    assert set(listed(cohort.out)) > set(frozen)
    assert not cohort.second_pass_dates().items() & after.items()
    assert (cohort.out.root / "logs/cohort-reference.log").exists(), "it was a job of Snakemake's"


def published(out, source):
    """The rail_id of each run that clients find in this data source."""
    path = out.recount3 / f"human/data_sources/{source}/metadata/{source}.recount_project.MD.gz"
    return {run: rail_id for rail_id, run, *_ in star_rows(path)[1:]}


def test_a_selection_holds_for_both_passes_and_for_a_new_list(cohort):
    out, everyone = cohort.out, published(cohort.out, "sra_cohort")
    frozen = listed(out)
    cohort.cli("aggregate", out.root, "--sheet", cohort.write_sheet(2))
    assert list(published(out, "sra_cohort")) == list(cohort.study.runs)[:2]
    cohort.cli("aggregate", out.root, "--all")
    assert published(out, "sra_cohort") == everyone

    cohort.cli("aggregate", out.root, "--sheet", cohort.write_sheet(2))
    cohort.run(2, "--cohort", "--renew-junctions")
    assert set(listed(out)) < set(frozen)
    assert published(out, "sra_cohort") == published(out, "sra")
    assert len(list(second_pass(out).root.glob("superseded/*/*/manifest.json"))) == 1


def test_a_list_that_is_refused_leaves_the_frozen_one(cohort):
    frozen, dates, given = listed(cohort.out), cohort.second_pass_dates(), cohort.folder / "list"
    for rows, problem in ([], "has no junction"), (frozen[:1], "aligned with other junctions"):
        given.write_text(
            "\n".join(map(",".join, [("chromosome", "start", "end", "strand"), *rows]))
        )
        assert problem in cohort.run(2, "--cohort", "--junctions", given, check=False).stderr
        assert (listed(cohort.out), cohort.second_pass_dates()) == (frozen, dates)


def test_a_run_that_now_fails_leaves_the_second_pass_too(cohort):
    sheet, (name, reads) = cohort.write_sheet(3), next(iter(cohort.study.runs.items()))
    (cohort.folder / "cut.fq").write_text("@read\nACGT\n")
    sheet.write_text(sheet.read_text().replace(str(reads.files[0]), "cut.fq"))
    places = "--reference", cohort.reference, "--out", cohort.out.root
    result = cohort.cli("run", sheet, *places, "--cohort", "--renew-junctions", check=False)
    assert "1 of 3 runs failed" in result.stderr
    assert published(cohort.out, "sra_cohort") == published(cohort.out, "sra")
    assert name not in published(cohort.out, "sra")


def test_failed_runs_are_named_though_the_second_pass_cannot_start(cli, reference, tmp_path):
    (tmp_path / "cut.fq").write_text("@read\nACGT\n")
    (tmp_path / "empty.fq").touch()
    (sheet := tmp_path / "sheet.csv").write_text("run,study,fastq_1\na,S,cut.fq\nb,S,empty.fq\n")
    places = "--reference", reference.path, "--out", tmp_path / "out"
    planned = cli("run", sheet, *places, "--cohort", "--", "-n").stdout
    assert "second_pass_summarize_batch" in planned
    errors = cli("run", sheet, *places, "--cohort", check=False).stderr
    assert "has no junction for a second pass" in errors
    assert "the file ends inside the read" in errors


def test_a_second_pass_index_is_refused_for_a_first_pass(baseline, tmp_path):
    index = second_pass(baseline.out).root / "reference"
    result = Cohort(baseline.cli, baseline.study, index, tmp_path).run(1, "--cohort", check=False)
    assert (result.returncode, "has a cohort's junctions already" in result.stderr) == (2, True)
    assert not (tmp_path / "my out/runs").exists()


def test_the_failures_of_both_passes_are_told(tmp_path):
    def result(run, title):
        return FolderResult(OutputTree(tmp_path), title, failed=(Failure("S", run, "Broken."),))

    with pytest.raises(MonorailError, match=r"S/a: Broken.\n.* in the second pass.\nS/b: Broken"):
        WorkflowResult([result("a", ""), result("b", "the second pass")]).raise_if_failed()


def test_another_folder_can_use_the_list_and_a_run_has_one_id_in_both_passes(baseline, tmp_path):
    other = Cohort(baseline.cli, baseline.study, baseline.reference, tmp_path)
    sheet, given = other.write_sheet(1), second_pass(baseline.out).root / "junctions.tsv"
    (tmp_path / "cut.fq").write_text("@read\nACGT\n")
    sheet.write_text(sheet.read_text() + "cut,A,cut.fq,\n")  # It takes the first id, and fails.
    places = "--reference", other.reference, "--out", other.out.root
    assert other.cli(
        "run", sheet, *places, "--cohort", "--junctions", given, check=False
    ).returncode
    assert published(other.out, "sra_cohort") == published(other.out, "sra")
    ours, theirs = (
        next(second_pass(each.out).finished_runs(each.study.study)) for each in (other, baseline)
    )
    assert ours.manifest.files["all.bw"] == theirs.manifest.files["all.bw"]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("chr1\t10\t90\n", "no header"),
        ("chromosome,start,end\nchr9,10,90\n", "line 2: the reference has no contig 'chr9'"),
        ("chromosome,start,end\nchr1,10,90\nchr1,90,10\n", "line 3: 90 to 10 is no intron"),
        ("chromosome,start,end\nchr1,10,1e3\n", "is no intron"),
        ("chromosome,start,end,strand\nchr1,10,90,1\n", "'1' is no strand"),
    ],
)
def test_a_faulty_list_is_refused(tmp_path, text, problem):
    (tmp_path / "list").write_text(text)
    with pytest.raises(InputError, match=problem):
        read_junction_list(tmp_path / "list", Contigs(("chr1",), (1000,)))


def test_a_list_is_read_in_any_order_and_spelling(tmp_path):
    (tmp_path / "list").write_text("End;Strand;Start;Chromosome\n90;-;10;2\n70;;20;1\n90;-;10;2\n")
    introns, strand = read_junction_list(tmp_path / "list", Contigs(("chr1", "chr2"), (99, 99)))
    columns = introns.contig, introns.start, introns.end, strand
    assert [column.tolist() for column in columns] == [[0, 1], [19, 9], [70, 90], [0, 2]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "jobs"),
    # Each pass has a batch, a study and the shared files. The others are the index and the cohort.
    [(["cohort_step=index", "cohort_step=align"], 7), (["cohort=true"], 8)],
)
def test_on_slurm_the_index_is_one_job(baseline, cli, tmp_path, settings, jobs):
    sheet = Cohort(cli, baseline.study, baseline.reference, tmp_path).write_sheet(3)
    with running_slurm() as (environment, ended_jobs):
        places = "--sheet", sheet, "--reference", baseline.reference
        cli(
            "init", tmp_path / "work", *places, "--partition=work", "--account=lab", env=environment
        )
        for setting in settings:
            command = [SNAKEMAKE, "--profile", "slurm", "--config", setting]
            result = subprocess.run(
                command, cwd=tmp_path / "work", env=environment, capture_output=True, timeout=900
            )
            assert result.returncode == 0, result.stderr.decode()
        assert ended_jobs.read_text().count("JobState=COMPLETED") == jobs
    results = tmp_path / "work/results"
    assert matrices_of(results) == matrices_of(baseline.out.root)
    assert matrices_of(results / "second-pass") == matrices_of(second_pass(baseline.out).root)
