import gzip
import json
import resource
import shutil
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd
import pyBigWig
import pytest

from monorail.errors import InputError
from monorail.formats.variants import write_variants
from monorail.store.output_tree import OutputTree
from monorail.store.study_notes import record_study
from monorail.studies.cohort import coverage, indels, junctions, regions
from monorail.studies.cohort.settings import CohortSettings
from monorail.studies.cohort.study import write_cohorts
from monorail.system import merge_buffer
from tests.support.synthetic_runs import (
    ANNOTATIONS,
    CONTIGS,
    INTRONS,
    add_run,
    make_catalog,
    make_qc,
)

LENGTHS = dict(zip(CONTIGS.names, CONTIGS.lengths, strict=True))
SETTINGS = CohortSettings(library_size=100, cutoff=3)


@pytest.fixture(scope="module")
def catalog(tmp_path_factory):
    return make_catalog(tmp_path_factory.mktemp("catalog"))


@pytest.fixture
def out(tmp_path):
    return OutputTree(tmp_path / "out")


@pytest.fixture(params=["whole", "in pieces"])
def any_piece_size(request, monkeypatch):
    if request.param == "in pieces":
        for module, name, size in [
            (coverage, "BUFFER_BYTES", 5),
            (coverage, "STEPS_AT_ONCE", 7),
            (regions, "TILE_CELLS", 100),
            (regions, "BLOCK_CELLS", 20),
            (indels, "WINDOW_ROWS", 6),
            (junctions, "BLOCK_ROWS", 2),
            (merge_buffer, "MIN_ROWS", 3),
        ]:
            monkeypatch.setattr(module, name, size)


def set_coverage(run, depths):
    """Zeros are left out, and the contigs have the order and names of `depths`."""
    with pyBigWig.open(str(run.bigwig()), "w") as bigwig:
        bigwig.addHeader([(name, len(own)) for name, own in depths.items()], maxZooms=0)
        for name, own in depths.items():
            if covered := np.flatnonzero(own).tolist():
                bigwig.addEntries(name, covered, values=own[covered].astype(float).tolist(), span=1)
    run.write_qc(make_qc(int(sum(own.sum() for own in depths.values())), []))


def add_patchy_runs(out, catalog, count):
    rng, truth = np.random.default_rng(count), {}
    for number in range(count):
        add_run(out, catalog, "S", name := f"r{number:02}", seed=number)
        depths = {contig: np.zeros(length, int) for contig, length in LENGTHS.items()}
        for own in depths.values():
            for start in rng.integers(-40, len(own), 25):
                own[max(start, 0) : start + 41] += rng.integers(1, 4) * 10 ** (number % 5)
        set_coverage(out.run("S", name), depths)
        truth[name] = depths
    return truth


def read_track(path):
    with pyBigWig.open(str(path)) as bigwig:
        return {name: np.array(bigwig.values(name, 0, n)) for name, n in bigwig.chroms().items()}


def whole_genome(path):
    return np.nan_to_num(np.concatenate(list(read_track(path).values()), dtype=np.float32))


def fields(path):
    text = gzip.decompress(path.read_bytes()).decode() if path.suffix == ".gz" else path.read_text()
    return [line.split("\t") for line in text.splitlines()]


def naive_class(code, contig, start, end):
    kinds = np.full(LENGTHS[contig], "intergenic")
    genes = [sum(gene[2], []) for gene in ANNOTATIONS[code].values() if gene[0] == contig]  # noqa: RUF017
    for exons in genes:
        kinds[min(exons)[0] - 1 : max(last for _, last in exons)] = "intronic"
    for exons in genes:
        for first, last in exons:
            kinds[first - 1 : last] = "exonic"
    return kinds[start] if len(set(kinds[start:end])) == 1 else "mixed"


def check_coverage_files(out, truth, settings=SETTINGS):
    """Returns the regions' classes."""
    folder = out.root / "cohort/S"
    areas = {run: sum(own.sum() for own in depths.values()) for run, depths in truth.items()}
    scales = {run: settings.library_size * 100 / area for run, area in areas.items() if area}
    means, medians = read_track(folder / "mean.bw"), read_track(folder / "median.bw")
    bed, scores, matrix = [], [], [["region", *truth]]
    for contig in LENGTHS:
        scaled = np.array([truth[run][contig] * scale for run, scale in scales.items()])
        np.testing.assert_allclose(means[contig], scaled.mean(axis=0), rtol=1e-6)
        np.testing.assert_allclose(medians[contig], np.median(scaled, axis=0), rtol=1e-6)
        end = 0
        for is_above, bases in groupby(scaled.mean(axis=0) > settings.cutoff):
            start, end = end, end + len(list(bases))
            if is_above:
                kind = naive_class(settings.annotation or "G029", contig, start, end)
                bed.append([contig, str(start), str(end), kind])
                scores.append(scaled[:, start:end].mean())
                sums = [str(depths[contig][start:end].sum()) for depths in truth.values()]
                matrix.append([f"{contig}:{start + 1}-{end}", *sums])
    found = fields(folder / "expressed_regions.bed")
    assert [row[:4] for row in found] == bed
    assert [float(row[4]) for row in found] == pytest.approx(scores, rel=1e-5)
    assert fields(folder / "expressed_regions.tsv.gz") == matrix
    listed = pd.read_table(folder / "runs.tsv", index_col="run")
    assert listed["auc"].to_dict() == areas
    assert listed["scale"].dropna().to_dict() == pytest.approx(scales)
    return {row[3] for row in bed}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("count", [1, 2, 3, 6, 13])
def test_coverage_and_regions_equal_numpy(out, catalog, count, any_piece_size):
    truth = add_patchy_runs(out, catalog, count)
    write_cohorts(out, SETTINGS, threads=2)
    assert check_coverage_files(out, truth) >= {"exonic", "intergenic", "mixed"}


@pytest.mark.parametrize("code", ["G029", "G026"])
def test_regions_are_classed_by_the_chosen_annotation(out, catalog, code):
    truth = {f"r{n}": add_run(out, catalog, "S", f"r{n}", seed=n).coverage for n in range(3)}
    write_cohorts(out, settings := replace(SETTINGS, annotation=code))
    classes = check_coverage_files(out, truth, settings)
    assert classes == {"exonic", "intronic", "intergenic", "mixed"}


def test_a_mean_at_the_cutoff_is_not_above_it_and_regions_end_with_contigs(out, catalog):
    add_run(out, catalog, "S", "flat")
    set_coverage(out.run("S", "flat"), {name: np.full(n, 7) for name, n in LENGTHS.items()})
    write_cohorts(out, CohortSettings(library_size=23 * 5, cutoff=5))
    assert fields(out.root / "cohort/S/expressed_regions.bed") == []
    assert fields(out.root / "cohort/S/expressed_regions.tsv.gz") == [["region", "flat"]]
    write_cohorts(out, CohortSettings(library_size=23 * 5, cutoff=4.99))
    assert fields(out.root / "cohort/S/expressed_regions.bed") == [
        ["chr2", "0", "1000", "mixed", "5"],
        ["chr10", "0", "1000", "mixed", "5"],
        ["chrM", "0", "300", "intergenic", "5"],
    ]


def test_runs_without_reads_are_left_out_of_mean_and_median(out, catalog, caplog):
    truth = add_patchy_runs(out, catalog, 2)
    truth["void"] = add_run(out, catalog, "S", "void", depth=0).coverage
    add_run(out, catalog, "EMPTY", "void", depth=0)
    write_cohorts(out, SETTINGS)
    check_coverage_files(out, truth)
    assert "no coverage: void" in caplog.text
    assert not any(own.any() for own in read_track(out.root / "cohort/EMPTY/median.bw").values())
    assert len(fields(out.root / "cohort/EMPTY/junctions.tsv")) == 1


def test_an_imported_bigwig_may_order_and_spell_contigs_its_own_way(out, catalog):
    truth = add_patchy_runs(out, catalog, 3)
    own = truth["r01"]
    own["chrM"][:], own["spike"] = 0, np.full(50, 9)
    set_coverage(out.run("S", "r01"), {"10": own["chr10"], "spike": own["spike"], "2": own["chr2"]})
    write_cohorts(out, SETTINGS)
    check_coverage_files(out, truth)


def test_junctions_equal_a_naive_filter(out, catalog, any_piece_size):
    truths = [add_run(out, catalog, "S", f"r{n}", seed=n).junctions for n in range(5)]
    write_cohorts(out, CohortSettings(min_percent=80, min_reads=9))
    annotated = {
        (contig, exons[at][1] + 1, exons[at + 1][0] - 1)
        for genes in ANNOTATIONS.values()
        for contig, _, transcripts in genes.values()
        for exons in transcripts
        for at in range(len(exons) - 1)
    }
    table, bed = [], []
    for intron in INTRONS:
        reads = np.array([truth[intron] for truth in truths if intron in truth]).reshape(-1, 2)
        if len(reads) >= 4 or (reads.sum(axis=1) >= 9).any():
            evidence = len(reads), reads.sum(axis=1).max(), *reads.sum(axis=0), 20
            table.append(list(map(str, [*intron, *evidence, int(intron[:3] in annotated)])))
            contig, first, last, strand, _ = intron
            span, name = [first - 21, last + 20], f"JUNC0000000{len(table)}"
            blocks = ["255,0,0", 2, "20,20", f"0,{last - first + 21}"]
            row = [contig, *span, name, reads.sum(), strand.replace("?", "."), *span, *blocks]
            bed.append(list(map(str, row)))
    header, *rows = fields(out.root / "cohort/S/junctions.tsv")
    assert 0 < len(table) < len(INTRONS)
    assert (header[:4], rows) == (["chromosome", "start", "end", "strand"], table)
    assert fields(out.root / "cohort/S/junctions.bed")[1:] == bed


@pytest.mark.parametrize(
    ("percent", "total", "least"), [(5, 60, 3), (5, 61, 4), (7, 100, 7), (1.1, 1000, 11)]
)
def test_the_share_of_runs_is_compared_exactly(out, catalog, percent, total, least):
    add_run(out, catalog, "S", "r")
    two = junctions.gather_evidence([out.run("S", "r")], CONTIGS).take(slice(2))
    two = replace(two, runs=np.array([least - 1, least]), total_runs=total)
    assert two.passes(percent, min_reads=99).tolist() == [False, True]


def keep_variants(run, rows):
    text = "".join("\t".join(map(str, row)) + "\n" for row in rows)
    write_variants(run.variants, [text], str.encode)
    run.manifest.model_copy(update={"files": run.checksums()}).write(run.manifest_path)


def test_indels_equal_a_naive_merge(out, catalog, any_piece_size, caplog):
    rng, seen = np.random.default_rng(1), defaultdict(dict)
    alleles = [("D", "10"), ("D", "2"), ("I", "AC"), ("I", "NA"), ("I", "T"), ("X", "A")]
    add_run(out, catalog, "S", "unkept")
    for name, share in {"a": 0.5, "b": 0.2, "c": 0, "d": 0.7}.items():
        add_run(out, catalog, "S", name)
        rows = [
            (contig, position, *allele, int(rng.integers(1, 2000)))
            for contig in LENGTHS
            for position in (1, 2, 150, 290)
            for allele in alleles
            if rng.random() < share
        ]
        keep_variants(out.run("S", name), rows)
        for contig, position, kind, allele, reads in rows:
            size = int(allele) if kind == "D" else len(allele)
            seen[kind, CONTIGS.numbers[contig], position, size, allele][name] = reads
    write_cohorts(out, threads=2)
    expected = defaultdict(list)
    for (kind, number, at, size, allele), runs in sorted(seen.items()):
        contig, total = CONTIGS.names[number], sum(runs.values())
        evidence = len(runs), max(runs.values()), total, ",".join(f"{r}:{runs[r]}" for r in runs)
        if kind == "I":
            expected["insertions.tsv.gz"].append([contig, at, allele, *evidence])
            expected["insertions.bed"].append([contig, at - 1, at - 1, allele, total])
        elif kind == "D":
            expected["deletions.tsv.gz"].append([contig, at + 1, at + size, *evidence])
            expected["deletions.bed"].append([contig, at, at + size, "-", total])
    assert len(expected) == 4
    for name, rows in expected.items():
        assert fields(out.root / "cohort/S" / name)[1:] == [list(map(str, row)) for row in rows]
    assert "4 of 5 runs" in caplog.text


def test_variants_without_indels_give_empty_tables(out, catalog):
    add_run(out, catalog, "S", "r")
    keep_variants(out.run("S", "r"), [("chr2", 5, "X", "A", 1)])
    write_cohorts(out)
    assert fields(out.root / "cohort/S/deletions.tsv.gz") == [
        ["chromosome", "start", "end", "runs", "max_reads", "reads", "reads_by_run"]
    ]


@pytest.mark.parametrize(
    "row", [("chr9", 5, "D", "1", 1), ("chrM", 300, "I", "A", 1), ("chr2", 5, "D", "x", 1)]
)
def test_an_impossible_indel_is_refused(out, catalog, row):
    add_run(out, catalog, "S", "r")
    keep_variants(out.run("S", "r"), [row])
    with pytest.raises(InputError, match=r"variants\.tsv\.gz: has rows"):
        write_cohorts(out)


def test_only_a_change_has_a_study_written_again(out, catalog):
    add_patchy_runs(out, catalog, 3)
    folder, other = out.root / "cohort/S", out.root / "cohort/notes.txt"
    assert write_cohorts(out).written == ("S",)
    other.write_text("mine")
    first, inode = contents(folder), folder.stat().st_ino
    assert write_cohorts(out, CohortSettings(5.0, annotation="G029")).unchanged == ("S",)
    assert folder.stat().st_ino == inode
    (folder / "mean.bw").unlink()
    assert write_cohorts(out, threads=3).written == ("S",)
    assert contents(folder) == first
    assert write_cohorts(out, SETTINGS).written == ("S",)
    add_run(out, catalog, "S", "r00", seed=9)
    assert write_cohorts(out, SETTINGS).written == ("S",)
    record_study(out, "S", source="sra", metadata={}, left_out=["r01"])
    assert write_cohorts(out, SETTINGS).written == ("S",)
    assert [row[0] for row in fields(folder / "runs.tsv")] == ["run", "r00", "r02"]
    assert json.loads((folder / "cohort.json").read_text())["format_version"] == 1
    assert sorted(path.name for path in folder.parent.iterdir()) == ["S", "notes.txt"]


@pytest.mark.parametrize("name", ["all.bw", "junctions.npz", "qc.json"])
@pytest.mark.parametrize("is_missing", [False, True])
def test_damage_spares_the_earlier_files_and_other_studies(out, catalog, name, is_missing):
    add_run(out, catalog, "A", "r")
    write_cohorts(out)
    before = contents(out.root / "cohort/A")
    add_run(out, catalog, "B", "r")
    path = out.run("A", "r").path / name
    path.unlink() if is_missing else path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match=name):
        write_cohorts(out, SETTINGS)
    assert contents(out.root / "cohort/A") == before
    assert (out.root / "cohort/B/mean.bw").is_file()


def test_runs_of_different_references_are_refused(out, catalog):
    add_run(out, catalog, "S", "a")
    add_run(out, catalog, "S", "b", reference="b" * 64)
    with pytest.raises(InputError, match="different references"):
        write_cohorts(out)


def test_the_command_takes_more_runs_than_it_may_open_files(out, catalog, cli):
    truth = add_patchy_runs(out, catalog, 40)
    for name in truth:
        keep_variants(out.run("S", name), [("chr2", 5, "D", "1", 1)])
    add_run(out, catalog, "OTHER", "r")
    result = cli(
        *("cohort", out.root, "--study", "S", "--library-size", 100, "--cutoff", 3, "--cores", 2),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (24, 24)),
    )
    assert result.stdout == f"{out.root / 'cohort/S'}\n"
    check_coverage_files(out, truth)
    assert fields(out.root / "cohort/S/deletions.bed")[1] == ["chr2", "5", "6", "-", "40"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--min-percent", "101"], "Give 0 to 100"),
        (["--min-reads", "0"], "Give 1 or more"),
        (["--library-size", "0"], "Give 1 to"),
        (["--cutoff", "nan"], "Give a depth"),
        (["--study", "T"], "selected run of T"),
        (["--annotation", "G1"], "Use one of G029, G026"),
    ],
)
def test_bad_usage(out, catalog, cli, arguments, message):
    add_run(out, catalog, "S", "r")
    result = cli("cohort", out.root, *arguments, check=False)
    assert (result.returncode, message in result.stderr) == (2, True)
    assert not (out.root / "cohort").exists()


def test_a_folder_without_runs_is_refused(tmp_path, cli):
    result = cli("cohort", tmp_path / "absent", check=False)
    assert (result.returncode, "no finished runs" in result.stderr) == (2, True)


def test_real_runs_equal_numpy_and_stars_tables(airway_output, out):
    for part in ("runs", "state"):
        shutil.copytree(airway_output.root / part, out.root / part)
    (study,) = write_cohorts(out, CohortSettings(min_percent=50)).written
    runs, folder = list(out.finished_runs(study)), out.root / "cohort" / study
    depths = np.array([whole_genome(run.bigwig()) for run in runs])
    is_covered = depths.any(axis=0)
    depths = depths[:, is_covered].astype(int)
    scaled = depths * (4e9 / depths.sum(axis=1, keepdims=True))
    for name, expected in {"mean": scaled.mean(axis=0), "median": np.median(scaled, 0)}.items():
        found = whole_genome(folder / f"{name}.bw")
        np.testing.assert_allclose(found[is_covered], expected, rtol=1e-6)
        assert not found[~is_covered].any()
    matrix = pd.read_table(folder / "expressed_regions.tsv.gz", index_col="region")
    assert matrix.sum().tolist() == depths[:, scaled.mean(axis=0) > 5].sum(axis=1).tolist()
    rows = [row for run in runs for row in fields(run.path / "SJ.out.tab.gz")]
    kept = {key for key, n in Counter(tuple(row[:3]) for row in rows).items() if 2 * n >= len(runs)}
    kept |= {tuple(row[:3]) for row in rows if int(row[6]) + int(row[7]) >= 5}
    assert {tuple(row[:3]) for row in fields(folder / "junctions.tsv")[1:]} == kept
