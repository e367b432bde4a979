import gzip
import shutil

import pyBigWig
import pytest
from xopen import xopen

from monorail.errors import InputError
from monorail.store.output_tree import OutputTree
from monorail.store.recount3_paths import StudyPaths
from monorail.store.run_reads import RunReads
from monorail.store.study_notes import read_notes
from monorail.studies.importer.command import import_runs
from monorail.studies.importer.samples import REQUIRED
from monorail.studies.recount3.tree import aggregate
from monorail.studies.requantify.command import requantify_runs
from monorail.summarize.job import RunJob
from monorail.summarize.run import summarize_run
from tests.support.synthetic_runs import read_rows


@pytest.fixture
def out(tmp_path):
    return OutputTree(tmp_path / "out")


def paths_of(out):
    return StudyPaths(out.recount3, "human", "sra", "LAB")


def file_of(original, kind, run="paired"):
    return original / f"{run}_att0" / f"{run}!LAB!hg38!local.{kind}"


def rewrite(path, change):
    with xopen(path, "rb") as file:
        content = file.read()
    with xopen(path, "wb") as file:
        file.write(change(content))


def undated(path):
    lines = gzip.decompress(path.read_bytes()).splitlines()
    return [line for line in lines if not line.startswith(b"##date")]


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def test_tree_equals_that_of_our_own_run(pristine, reads_of, reference, annotations, tmp_path):
    ours, theirs = OutputTree(tmp_path / "ours"), OutputTree(tmp_path / "theirs")
    for run, libraries in reads_of.items():
        pairs = tuple(files for files in libraries if len(files) == 2)
        singles = tuple(files[0] for files in libraries if len(files) == 1)
        summarize_run(RunJob("LAB", run, RunReads(pairs, singles)), reference, ours)
    before = contents(pristine)
    result = import_runs([pristine], reference, theirs, counted_code="G026", threads=2)
    assert (result.imported, result.failures) == (3, [])
    assert contents(pristine) == before
    for out in ours, theirs:
        requantify_runs(out, {"NEW": annotations["G029"]})

    def matrices(out):
        paths = paths_of(out)
        codes = "G026", "G029", "NEW"
        files = [paths.sums(level, code) for level in ("gene", "exon") for code in codes]
        return [undated(path) for path in files + sorted(paths.folder("junctions").iterdir())]

    def cells(out, table):
        rows = read_rows(paths_of(out).table(table))
        return {(row["external_id"], name): cell for row in rows for name, cell in row.items()}

    assert matrices(theirs) == matrices(ours)
    assert cells(theirs, "sra") == cells(ours, "sra")
    found, expected = cells(theirs, "recount_qc"), cells(ours, "recount_qc")
    assert list(found) == list(expected)
    for (run, name), cell in found.items():
        # featureCounts was not run on one, and duplicates cannot be counted without the reads.
        if (run == "both" and "_fc" in name) or name == "duplicate_reads_%":
            assert cell == "NA"
        elif "mapping_speed" not in name:
            assert cell == expected[run, name], (run, name)
    found, expected = cells(theirs, "recount_seq_qc"), cells(ours, "recount_seq_qc")
    assert list(found) == list(expected)
    for key, cell in found.items():  # seqtk gives one decimal for each file.
        assert cell == expected[key] or abs(float(cell) - float(expected[key])) < 0.11, key
    for run in "paired", "single.1":
        for kind in "gene_all", "gene_unique":
            mine, counts = (x.run("LAB", run).read_counts("G026", kind) for x in (ours, theirs))
            assert counts.tolist() == mine.tolist()
    manifest = theirs.run("LAB", "paired").manifest
    assert manifest.warnings == []
    assert manifest.imported.folder == str(pristine / "paired_att0")
    assert manifest.tools["STAR"] == reference.manifest.star_version


def test_what_is_not_known_is_missing(original, reference, out, caplog):
    for path in original.glob("*/*"):
        if not path.name.removesuffix(".zst").endswith(tuple(f"local.{x}" for x in REQUIRED)):
            path.unlink()
    rewrite(file_of(original, "align.log"), lambda log: log.replace(b"--readFilesIn", b""))
    assert import_runs([original], reference, out).failures == []
    aggregate(out)
    paths = paths_of(out)
    unknown = ("aligned_reads%", "bc_frag", "gene_fc", "exon_fc", "duplicate_reads")
    for row in read_rows(paths.table("recount_qc")):
        assert all((cell == "NA") == name.startswith(unknown) for name, cell in row.items())
    for row in read_rows(paths.table("recount_seq_qc")) + read_rows(paths.strand_table):
        assert set(list(row.values())[3:]) == {"NA"}
    layouts = [row["library_layout"] for row in read_rows(paths.table("sra"))]
    assert layouts == ["paired", "", "single"]
    assert not paths.extra_matrix("gene_counts", "G026").exists()
    with pytest.raises(InputError, match="imported without gene read counts"):
        out.run("LAB", "paired").read_counts("G026", "gene_all")


def test_read_counts_are_kept_for_the_named_annotation_only(original, reference, out):
    import_runs([original / "paired_att0"], reference, out, counted_code="G026")
    aggregate(out)
    assert paths_of(out).extra_matrix("gene_counts", "G026").exists()
    assert not paths_of(out).extra_matrix("gene_counts", "G029").exists()
    before = contents(out.root / "runs")
    [failure] = import_runs(
        [original / "paired_att0"], reference, out, counted_code="G029"
    ).failures
    assert "which G029 lacks" in failure
    assert import_runs([original / "paired_att0"], reference, out).unchanged == 1
    assert contents(out.root / "runs") == before


def write_bigwig(path, contigs, value=1.0):
    with pyBigWig.open(str(path), "w") as file:
        file.addHeader(list(contigs.items()))
        file.addEntries([next(iter(contigs))], [0], ends=[1], values=[value])


def with_contigs(change, value=1.0):
    def damage(path):
        with pyBigWig.open(str(path)) as file:
            contigs = file.chroms()
        write_bigwig(path, change(contigs), value)

    return damage


def halve(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def shift_junctions(table):
    rows = (line.split(b"\t") for line in table.splitlines())
    return b"\n".join(b"\t".join([row[0], b"%d" % (int(row[1]) + 3), *row[2:]]) for row in rows)


def changed(change):
    return lambda path: rewrite(path, change)


@pytest.mark.parametrize(
    ("kind", "damage", "message"),
    [
        ("all.bw", halve, "truncated or damaged"),
        ("all.bw", with_contigs(lambda c: {x: n + 1 for x, n in c.items()}), "the reference's"),
        ("all.bw", with_contigs(lambda c: dict(list(c.items())[1:])), "lacks contigs"),
        ("unique.bw", with_contigs(dict, 0.25), "not numbers of reads"),
        ("unique.bw", lambda path: path.unlink(), "has no unique.bw"),
        ("sjout.zst", halve, "truncated or damaged"),
        ("sjout.zst", changed(lambda x: b"chrNone\t1\t90\t1\t1\t0\t1\t0\t9\n" + x), "line 1"),
        ("sjout.zst", changed(shift_junctions), "other bases in the reference"),
        ("align.log", changed(lambda x: x[:-600]), "final metrics"),
        ("align.log", changed(lambda x: x + x), "2 tries"),
        ("fastq_check.tsv.zst", changed(lambda x: x[: x.rindex(b"\n9\t")]), "cut short"),
        ("bamcount_frag.tsv", changed(lambda x: x.partition(b"\n")[2]), "do not add up"),
        ("idxstats", changed(lambda x: x[: x.index(b"*")]), "cut short"),
        ("all.gene_fc_count.zst", changed(lambda x: x.partition(b"\n")[2]), "do not add up"),
    ],
)
def test_a_bad_sample_is_named_and_the_rest_go_on(original, reference, out, kind, damage, message):
    damage(file_of(original, kind))
    result = import_runs([original], reference, out, counted_code="G026")
    [failure] = result.failures
    assert failure.startswith(f"LAB/paired: {original / 'paired_att0'}")
    assert kind in failure
    assert message in failure
    assert sorted(path.name for path in (out.root / "runs/LAB").iterdir()) == ["both", "single.1"]


def test_resumes_and_follows_changes(original, reference, out):
    import_runs([original / "both_att0"], reference, out)
    before = contents(out.run("LAB", "both").path)
    result = import_runs([original], reference, out)
    assert (result.imported, result.unchanged) == (2, 1)
    file_of(original, "idxstats").unlink()
    assert import_runs([original], reference, out).imported == 1
    assert out.run("LAB", "paired").read_qc().records_per_contig is None
    assert contents(out.run("LAB", "both").path) == before


def test_takes_the_last_whole_attempt_and_packed_bigwigs(original, reference, out):
    for number in 9, 10, 11:
        shutil.copytree(original / "paired_att0", original / f"paired_att{number}")
    next((original / "paired_att11").glob("*.manifest")).unlink()
    plain = next((original / "paired_att10").glob("*.all.bw"))
    with xopen(f"{plain}.zst", "wb") as file:
        file.write(plain.read_bytes())
    plain.unlink()
    (original / "loop").symlink_to(original)
    assert import_runs([original], reference, out).failures == []
    run = out.run("LAB", "paired")
    assert run.manifest.imported.folder.endswith("paired_att10")
    assert run.bigwig().read_bytes() == file_of(original, "all.bw").read_bytes()


def test_never_replaces_another_run(original, reference, finished, out, tmp_path):
    shutil.copytree(
        next(finished.finished_runs(finished.studies()[0])).path, out.run("LAB", "both").path
    )
    import_runs([original / "paired_att0"], reference, out)
    before = contents(out.root / "runs")
    elsewhere = (original / "paired_att0").rename(tmp_path / "another_lab")
    next(elsewhere.glob("*.idxstats")).unlink()
    first, second = import_runs([original / "both_att0", elsewhere], reference, out).failures
    assert "was made here" in first
    assert "was imported from" in second
    assert contents(out.root / "runs") == before


def test_a_sheet_gives_metadata_and_studies(original, reference, out, tmp_path):
    sheet = tmp_path / "samples.csv"
    sheet.write_text("Study_ID;Sample_ID;tissue\nA;paired;Hirnrinde ä\n;both;lung\n", "utf-16")
    import_runs([original], reference, out, sheet=sheet, source="lab")
    assert read_notes(out, "A").metadata == {"paired": {"tissue": "Hirnrinde ä"}}
    import_runs([original / "both_att0"], reference, out)
    notes = read_notes(out, "LAB")
    assert (notes.source, notes.metadata) == ("lab", {"both": {"tissue": "lung"}})
    sheet.write_text("run,tissue\nboth,lung\nboth,liver\n")
    with pytest.raises(InputError, match="line 3"):
        import_runs([original], reference, out, sheet=sheet)


def test_command_then_a_run_into_the_same_folder(cli, original, reference, study, out, tmp_path):
    halve(file_of(original, "all.bw", "both"))
    options = "--reference", reference.path, "--out", out.root
    assert cli("import", tmp_path / "none", *options, check=False).returncode == 2
    result = cli("import", original, *options, check=False)
    assert result.returncode == 1
    assert "2 imported, 0 up to date, 1 failed" in result.stderr
    before = contents(out.root / "runs")
    first, second = list(study.runs.values())[-1].pairs[0]
    sheet = tmp_path / "new.csv"
    rows = "".join(f"{run},LAB,{first},{second}\n" for run in ("new", "paired"))
    sheet.write_text(f"run,study,fastq_1,fastq_2\n{rows}")
    cli("run", sheet, *options, "--cores", 1, timeout=300)
    assert contents(out.root / "runs").items() >= before.items()
    header = list(read_rows(paths_of(out).sums("gene", "G026"))[0])
    assert header == ["gene_id", "new", "paired", "single.1"]
