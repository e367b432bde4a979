"""Codes, repeats, damage and outside bigWigs, on made-up coverage."""

import gzip
import resource
import shutil

import pyBigWig
import pytest

import monorail
from monorail.errors import InputError
from monorail.store.study_notes import record_study
from monorail.studies.recount3 import sums
from monorail.studies.recount3.tree import aggregate
from monorail.studies.requantify import bigwigs
from monorail.studies.requantify.command import requantify_bigwigs, requantify_runs
from monorail.studies.requantify.matrices import update_added
from monorail.studies.second_pass.junctions import Frozen
from monorail.studies.second_pass.source import SecondPass
from tests.support.synthetic_runs import ANNOTATIONS, add_run, make_catalog
from tests.support.web import serving_ranges

GTF = 'chr10\tx\texon\t11\t60\t.\t+\t.\tgene_id "new"; transcript_id "t";\n'


@pytest.fixture
def truths(out, catalog):
    runs = [("S1", "a"), ("S1", "b"), ("S2", "c")]
    return {run: add_run(out, catalog, s, run, seed=n).coverage for n, (s, run) in enumerate(runs)}


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.fixture
def opened(monkeypatch):
    locations, real = [], bigwigs.open_bigwig
    monkeypatch.setattr(bigwigs, "open_bigwig", lambda *a: locations.append(a[0]) or real(*a))
    return locations


def write_bigwig(path, values):
    """Each contig has 100 bases of one value."""
    with pyBigWig.open(str(path), "w") as file:
        file.addHeader([(name, 100) for name in values], maxZooms=0)
        for name, value in values.items():
            file.addEntries([name], [0], ends=[100], values=[float(value)])
    return path


def stamps(out):
    return {path: path.stat().st_mtime_ns for path in out.root.rglob("*") if path.is_file()}


def new_gene(out, study):
    return monorail.read_sums(out.root, study, "N").loc["new"].to_dict()


def test_the_client_loads_an_added_annotation(serve, out, truths, write):
    monorail.add_annotation(out.root, "N", write("n.gtf", GTF))
    client, expected = serve(out), [[truths[run]["chr10"][10:60].sum() for run in "ab"]]
    for unit in ("gene", "exon"):
        rse = client.create_rse(project="S1", annotation_extension="N", genomic_unit=unit)
        assert rse.get_assay("raw_counts").tolist() == expected


def test_bed_rows_keep_their_order_and_names(out, truths, write):
    rows = ["track x", "10\t5\t90\tNA", "chr2\t0\t9\t007", "chrZ\t1\t5\t007", "chr10\t7\t8", ""]
    monorail.add_annotation(out.root, "B", write("regions.txt", "\r\n".join(rows)))
    table, depth = monorail.read_sums(out.root, "S2", "B"), truths["c"]
    assert list(table.index) == ["NA", "007", "007", "chr10:7-8"]
    expected = [depth["chr10"][5:90].sum(), depth["chr2"][:9].sum(), 0, depth["chr10"][7]]
    assert list(table["c"]) == expected


def test_only_what_is_missing_is_done(cli, out, catalog, truths, write, opened):
    gtf = write("n.gtf", GTF)
    requantify_runs(out, {"N": gtf, "B": write("b.bed", "chr2 1 5")}, studies=["S1"])
    assert len(opened) == 2
    assert not list(out.recount3.rglob("*S2.N.gz"))
    before = stamps(out)
    requantify_runs(out, {"N": gtf}, studies=["S1"])
    assert stamps(out) == before

    gtf.unlink()
    opened.clear()
    truths["b"] = add_run(out, catalog, "S1", "b", seed=8).coverage
    aggregate(out, follow_up=update_added)
    assert opened == [str(out.run("S1", "b").bigwig())]
    truths["d"] = add_run(out, catalog, "S1", "d", seed=9).coverage
    shutil.rmtree(out.run("S1", "a").path)
    cli("aggregate", out.root)
    assert new_gene(out, "S1") == {run: truths[run]["chr10"][10:60].sum() for run in "bd"}


def test_a_code_stands_for_one_annotation(cli, out, catalog, truths, write, tmp_path):
    gtf, other = write("n.gtf", GTF), write("other.gtf", GTF.replace("60", "70"))
    aggregate(out)
    plain = set(out.recount3.rglob("*"))
    for code in ("G026", "g026"):
        with pytest.raises(InputError, match="the reference has another annotation G026"):
            monorail.add_annotation(out.root, code, gtf, replace=True)
    own = monorail.add_annotation(out.root, "G026", catalog.path.parent / "G026.gtf", study="S2")
    assert [path.name for path in own] == ["sra.gene_sums.S2.G026.gz", "sra.exon_sums.S2.G026.gz"]

    monorail.add_annotation(out.root, "N", gtf)
    (tmp_path / "n.gz").write_bytes(gzip.compress(GTF.encode()))
    monorail.add_annotation(out.root, "N", tmp_path / "n.gz")
    with pytest.raises(InputError, match=r"read from n\.gtf.*--replace"):
        monorail.add_annotation(out.root, "N", other)
    monorail.add_annotation(out.root, "N", other, study="S1", replace=True)
    assert new_gene(out, "S2") == {"c": truths["c"]["chr10"][10:70].sum()}
    cli("requantify", out.root, "--remove", "N", "--remove", "G026")
    assert set(out.recount3.rglob("*")) == plain


def test_a_new_reference_takes_a_code_over(out, truths, write, tmp_path):
    monorail.add_annotation(out.root, "N", write("n.gtf", GTF))
    (tmp_path / "next").mkdir()
    catalog = make_catalog(tmp_path / "next", {"N": ANNOTATIONS["G026"]})
    shutil.rmtree(out.root / "runs")
    add_run(out, catalog, "S1", "a", reference="b" * 64)
    aggregate(out, follow_up=update_added)
    assert list(monorail.read_sums(out.root, "S1", "N").index) == ["isoforms", "mito"]
    assert b"mito" in gzip.decompress(next(out.recount3.rglob("*gene_sums.N.gtf.gz")).read_bytes())


def test_a_damaged_bigwig_is_named_and_leaves_no_matrix(cli, out, truths, write):
    bigwig = out.run("S1", "b").bigwig()
    bigwig.write_bytes(bigwig.read_bytes()[:-30])
    result = cli("requantify", out.root, f"--annotation=N={write('n.gtf', GTF)}", check=False)
    assert result.returncode == 2
    assert f"{bigwig}: the file is truncated" in result.stderr
    assert not list(out.root.rglob("*S1.N.*"))
    assert new_gene(out, "S2") == {"c": truths["c"]["chr10"][10:60].sum()}


def test_outside_bigwigs_by_path_address_and_list(cli, out, write, tmp_path):
    first = write_bigwig(tmp_path / "sra.base_sums.SRP1_SRR9.ALL.bw", {"chr2": 1, "chr10": 2})
    second = write_bigwig(tmp_path / "half.bigWig", {"10": 0.25, "2": 7})
    write_bigwig(tmp_path / "web.bw", {"MT": 5, "10": -3})
    with serving_ranges(tmp_path) as server:
        listed = write("list.txt", f"{server.address}/web.bw?token=secret\n")
        annotation = f"--annotation=N={write('n.gtf', GTF)}"
        cli("requantify", out.root, annotation, "--study=S", "--bigwig", first, second, listed)
    assert list(new_gene(out, "S").items()) == [("SRR9", 100), ("half", 12.5), ("web", -150)]
    assert not any(b"secret" in path.read_bytes() for path in stamps(out))


def test_whole_and_fractional_columns_in_separate_tiles(write, tmp_path, monkeypatch):
    monkeypatch.setattr(sums, "TILE_CELLS", 1)
    values = {"whole": 2**30, "part": 2**-20, "below": -1}
    files = [write_bigwig(tmp_path / f"{name}.bw", {"1": value}) for name, value in values.items()]
    table = monorail.sum_bigwigs(files, write("b.bed", "chr1\t0\t99\n"))
    assert table.iloc[0].to_dict() == {name: 99 * value for name, value in values.items()}


def test_outside_bigwigs_that_are_refused(out, truths, write, tmp_path):
    good, gtf = write_bigwig(tmp_path / "a.bw", {"10": 1}), write("n.gtf", GTF)
    for files, study, message in [
        ([good], "s1", "has runs of s1"),
        ([good, good], "X", "both be the column a"),
        ([write("text.bw", "hello")], "X", "text.bw: is not a bigWig"),
        ([tmp_path / "none.bw"], "X", "none.bw: cannot be read"),
        ([good, write_bigwig(tmp_path / "fly.bw", {"2L": 1})], "X", "None of the contigs.*fly.bw"),
    ]:
        with pytest.raises(InputError, match=message):
            requantify_bigwigs(out, {"N": gtf}, list(map(str, files)), study=study)
    assert not out.recount3.exists()


def test_more_bigwigs_than_may_be_open(cli, out, write, tmp_path):
    files = [write_bigwig(tmp_path / f"r{n}.bw", {"chr10": n}) for n in range(100)]
    cli(
        *("requantify", out.root, f"--annotation=N={write('n.gtf', GTF)}", "--study=S"),
        *("--cores=2", "--bigwig", *files),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (32, 32)),
    )
    assert new_gene(out, "S") == {f"r{n}": 50 * n for n in range(100)}


def test_each_pass_has_sums_of_its_own(out, catalog, truths, write):
    second = SecondPass().out(out)
    Frozen(genome_fingerprint="any", runs=1).write(second.frozen_record)
    depth = add_run(second, catalog, "S2", "c", seed=9).coverage
    record_study(second, "S2", source="sra_cohort", metadata={})
    for each in (second, out):
        monorail.add_annotation(each.root, "N", write("n.gtf", GTF))
    assert next(out.recount3.glob("*/data_sources/sra_cohort")).is_symlink()
    assert new_gene(out, "S2") == {"c": truths["c"]["chr10"][10:60].sum()}
    assert new_gene(second, "S2") == {"c": depth["chr10"][10:60].sum()}


def test_a_damaged_matrix_is_named(out, truths, write):
    (path,) = monorail.add_annotation(out.root, "B", write("b.bed", "chr2\t0\t9\n"), study="S2")
    path.write_bytes(path.read_bytes()[:-12])
    with pytest.raises(InputError, match=path.name):
        monorail.read_sums(out.root, "S2", "B")
