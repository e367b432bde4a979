"""From an accession or an address to matrices, against an archive on loopback."""

import gzip
import json
import os
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

from monorail.store.output_tree import OutputTree
from monorail.workflow.config import snakefile
from tests.support.archive import STUDY, serving_archive
from tests.support.sra_tools import make_sra, stand_in_prefetch
from tests.workflow.test_whole_runs import Project, wait_until

THREE_FILES, ONLY_AT_SRA, PLAIN, MOUSE = (f"SRR000000{n}" for n in (1, 2, 3, 4))


@pytest.fixture
def archive(monkeypatch):
    with serving_archive() as archive:
        for name, value in archive.environment.items():
            monkeypatch.setenv(name, value)
        yield archive


@pytest.fixture
def pairs(study):
    return [reads.pairs[0] for reads in study.runs.values()]


def served(pair):
    return {"_1": pair[0].read_bytes(), "_2": pair[1].read_bytes()}


def fetched_files(out):
    return [path for path in (out / "state/fetched").rglob("*") if path.is_file()]


def test_a_study_accession_gives_the_matrices_of_its_local_files(
    cli, archive, pairs, reference, tmp_path, monkeypatch
):
    archive.add_run(THREE_FILES, {"": pairs[3][0].read_bytes(), **served(pairs[0])})
    archive.add_run(ONLY_AT_SRA, library_layout="PAIRED")
    archive.add_run(PLAIN, served(pairs[2]))
    archive.add_run(MOUSE, served(pairs[3]), tax_id="10090", scientific_name="Mus musculus")
    archive.faults = {
        f"/vol1/{THREE_FILES}.fastq.gz": ["drop"],
        f"/vol1/{THREE_FILES}_1.fastq.gz": ["corrupt"],
        f"/vol1/{THREE_FILES}_2.fastq.gz": [b""],
        f"/vol1/{PLAIN}_1.fastq.gz": [(429, {"Retry-After": "1"}), 503],
    }
    plain = [tmp_path / f"{mate}.fastq" for mate in (1, 2)]
    for mate, (path, compressed) in enumerate(zip(plain, pairs[1], strict=True), 1):
        lines = gzip.decompress(compressed.read_bytes()).decode().splitlines()
        lines[::4] = [f"@r{n}/{mate}" for n in range(len(lines) // 4)]  # names that latf-load takes
        path.write_text("\n".join(lines) + "\n")
    make_sra(tmp_path / f"{ONLY_AT_SRA}.sra", *plain)
    stand_in_prefetch(tmp_path, monkeypatch)

    fetched, local = (Project(tmp_path / name, reference.path) for name in ("fetched", "local"))
    command = ["run", STUDY, "--reference", reference.path, "--out", fetched.out.root]
    errors = cli(*command).stderr
    assert "Runs left out: 1 of 4" in errors
    assert MOUSE in errors
    assert not any(archive.faults.values())
    assert (tmp_path / "asked").read_text().count("SRR") == 1  # ENA's faults needed no fall-back.
    assert not fetched_files(fetched.out.root)
    assert f"Sample of {PLAIN}" in fetched.table("*.MD.gz")

    local.folder.mkdir()
    rows = [
        ("run", "study", "fastq_1", "fastq_2", "fastq_3"),
        (THREE_FILES, STUDY, *pairs[0], pairs[3][0]),
        (ONLY_AT_SRA, STUDY, *pairs[1], ""),
        (PLAIN, STUDY, *pairs[2], ""),
    ]
    local.sheet.write_text("\n".join(",".join(map(str, row)) for row in rows))
    local.run()
    assert len(local.results()) > 5
    assert fetched.results() == local.results()

    archive.requests.clear()
    before = fetched.dates()
    assert "0 summarized, 3 already done" in cli(*command).stderr
    assert (fetched.dates(), archive.requests) == (before, [])


def test_sample_needs_only_an_accession_and_says_whether_to_try_again(
    cli, archive, pairs, reference, tmp_path, monkeypatch
):
    stand_in_prefetch(tmp_path, monkeypatch)
    archive.add_run(PLAIN, served(pairs[0]))
    archive.add_run(MOUSE, served(pairs[0]), tax_id="10090", scientific_name="Mus musculus")
    out = tmp_path / "out"
    places = ["--study", "mine", "--reference", reference.path, "--out", out]
    for run, words in ((MOUSE, "--include-all"), ("SRR0000009", "no public"), ("x", "--reads")):
        result = cli("sample", run, *places, check=False)
        assert (result.returncode, words in result.stderr) == (2, True)
    archive.faults[f"/vol1/{PLAIN}_2.fastq.gz"] = [503] * 3
    assert cli("sample", PLAIN, *places, check=False).returncode == 1
    assert not fetched_files(out)

    cli("sample", PLAIN, *places)
    assert OutputTree(out).run("mine", PLAIN).manifest.layout == "paired"
    assert not fetched_files(out)
    archive.requests.clear()
    assert "up to date" in cli("sample", PLAIN, *places).stderr
    assert not archive.requests


def test_secrets_are_used_but_appear_nowhere(cli, archive, pairs, reference, tmp_path, monkeypatch):
    uuid = "0123abcd-0000-4000-8000-0123456789ab"
    archive.files |= {"/1.gz": pairs[0][0].read_bytes(), f"/data/{uuid}": pairs[1][0].read_bytes()}
    monkeypatch.setenv("MONORAIL_GDC_API", f"http://{archive.host}")
    (tmp_path / "token").write_text("TOPSECRET")
    sheet, out = tmp_path / "sheet.csv", tmp_path / "out"
    sheet.write_text(
        "run,study,fastq_1,fastq_2\n"
        f"mixed,s1,http://me:TOPSECRET@{archive.host}/1.gz?sig=TOPSECRET,{pairs[0][1]}\n"
        f"gdc,s1,gdc://{uuid},\n"
        f"lost,s1,http://{archive.host}/absent?sig=TOPSECRET,\n"
    )
    arguments = ["run", "sheet.csv", "--reference", reference.path, "--out", out]
    command = [sys.executable, "-m", "monorail", *arguments, "--gdc-token", "token"]
    words = set()
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as driver:
        while driver.poll() is None:
            with suppress(psutil.Error):
                for child in psutil.Process(driver.pid).children(recursive=True):
                    words.update(child.cmdline())
            time.sleep(0.05)
        errors = driver.stderr.read()
    assert "1 of 3 runs failed" in errors
    assert "HTTP 404" in errors
    assert f"log: {out}/logs/fetch/s1/lost.log" in errors
    assert ("/1.gz", {"sig": "TOPSECRET"}) in archive.requests
    assert dict(archive.headers)[f"/data/{uuid}"]["X-Auth-Token"] == "TOPSECRET"
    assert "--fetch-only" in words
    assert "TOPSECRET" not in errors + " ".join(words)
    for path in filter(os.path.isfile, out.rglob("*")):
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        assert b"TOPSECRET" not in content, path
    assert pairs[0][1].exists()

    sheet.write_text(sheet.read_text().partition("lost,")[0].replace("TOPSECRET", "RENEWED"))
    assert "0 summarized, 2 already done" in cli(*arguments, cwd=tmp_path).stderr


def test_plain_snakemake_takes_an_accession(archive, pairs, reference, tmp_path):
    archive.add_run(PLAIN, served(pairs[0]))
    config = {"sheets": STUDY, "reference": str(reference.path)}
    (tmp_path / "config.json").write_text(json.dumps(config))
    command = [sys.executable, "-m", "snakemake", "summarize", "-s", snakefile(), "--cores", "1"]
    subprocess.run([*command, "--configfile", "config.json"], cwd=tmp_path, check=True, timeout=300)
    assert OutputTree(tmp_path / "results").run(STUDY, PLAIN).is_finished
    assert not fetched_files(tmp_path / "results")


def test_an_interrupted_download_is_resumed_by_the_next_command(
    cli, archive, pairs, reference, tmp_path
):
    archive.add_run(PLAIN, served(pairs[0]))
    archive.faults[f"/vol1/{PLAIN}_2.fastq.gz"] = ["stall"]
    arguments = ["run", PLAIN, "--reference", reference.path, "--out", tmp_path]
    with subprocess.Popen([sys.executable, "-m", "monorail", *arguments]) as driver:
        try:
            wait_until(lambda: any(x.stat().st_size for x in tmp_path.rglob(".second*.partial")))
        finally:
            driver.terminate()
    archive.headers.clear()
    cli(*arguments)
    [(path, headers)] = archive.headers
    assert path.endswith("_2.fastq.gz")
    assert headers["Range"]
