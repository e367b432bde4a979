"""A run product is added by one module and one line."""

import json
import shutil
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import pysam
import pytest

from tests.support import oracles
from tests.support.extended import ExtendedCopy
from tests.support.genomes import saved

pytestmark = pytest.mark.xdist_group("seams-product")

TOY = Path(__file__).with_name("toys") / "mapq_product.py"
LIST = "monorail/summarize/products/registry.py"
RUN = "runs/s1/r"


def extended(folder, *edit):
    """Return a copy of the project with the toy, in whose source one text may be replaced."""
    folder.mkdir()
    source = TOY.read_text()
    assert not edit or edit[0] in source
    module = saved(folder / TOY.name, source.replace(*edit) if edit else source)
    return ExtendedCopy(folder).add(module, "MappingQualities", LIST)


@pytest.fixture(scope="module")
def toy(tmp_path_factory, study, reference):
    home = tmp_path_factory.mktemp("toy-product")
    pair = next(iter(study.runs.values())).pairs[0]
    # Each read is given twice. Collapsing would hide the second copy from the toy.
    doubled = [saved(home / path.name, path.read_bytes() * 2) for path in pair]
    sheet = saved(home / "sheet.csv", "run,study,fastq_1,fastq_2\nr,s1,{},{}\n".format(*doubled))
    monorail, place = extended(home / "project"), f"--reference={reference.path}"
    monorail("run", sheet, place, "--out", home / "out", "--count-mapq", "--cores=1")
    star = oracles.star(reference.index, doubled, home / "star")
    with pysam.AlignmentFile(star / "Aligned.out.bam") as bam:
        counts = Counter(read.mapping_quality for read in bam if not read.is_unmapped)
    return SimpleNamespace(
        monorail=monorail,
        out=home / "out",
        expected="".join(f"{mapq}\t{count}\n" for mapq, count in sorted(counts.items())),
        sample=["sample", "r", "--study=s1", place, *(f"--reads={path}" for path in doubled)],
        enqueue=["grid", "enqueue", sheet, place],
    )


def test_its_flag_makes_its_file(toy):
    assert (toy.out / RUN / "mapq.tsv").read_text() == toy.expected != ""
    manifest = json.loads((toy.out / RUN / "manifest.json").read_text())
    assert (manifest["products"]["mapq"], manifest["parameters"]["count_mapq"]) == (1, True)


@pytest.mark.parametrize("command", ["run", "sample", "init", "grid enqueue"])
def test_each_command_that_makes_runs_has_the_flag(toy, command):
    assert "--count-mapq" in toy.monorail(*command.split(), "--help").stdout


def test_verify_covers_its_file(toy, tmp_path):
    toy.monorail("verify", toy.out)
    out = shutil.copytree(toy.out, tmp_path / "out", symlinks=True)
    (out / RUN / "mapq.tsv").write_text(toy.expected[::-1])
    result = toy.monorail("verify", out, check=False)
    assert result.returncode == 1
    assert "mapq.tsv" in result.stdout + result.stderr


def test_a_run_is_redone_only_if_it_lacks_what_is_asked_for(toy, cli, tmp_path):
    def is_current(monorail, *flags):
        return "up to date" in monorail(*toy.sample, "--out", tmp_path / "out", *flags).stderr

    assert not is_current(cli)
    always_on = extended(tmp_path / "always", "    option = ", "    unused = ")
    assert is_current(always_on)
    assert is_current(toy.monorail)
    assert not is_current(toy.monorail, "--count-mapq")
    assert is_current(toy.monorail, "--count-mapq")
    assert is_current(cli)
    newer = extended(tmp_path / "newer", "version = 1", "version = 2")
    assert is_current(newer)
    assert not is_current(newer, "--count-mapq")
    assert is_current(toy.monorail, "--count-mapq")


def test_the_grid_makes_it_and_older_projects_still_match(toy, cli, tmp_path):
    db = f"--db={tmp_path / 'grid.db'}"
    old = *toy.enqueue, db, "--project=old", f"--out={tmp_path / 'old'}"
    cli("grid", "init", db)
    cli(*old)
    assert "1 known already" in toy.monorail(*old).stdout
    assert "another --count-mapq" in toy.monorail(*old, "--count-mapq", check=False).stderr
    toy.monorail(*toy.enqueue, db, "--project=new", f"--out={tmp_path / 'new'}", "--count-mapq")
    work = "grid work --until-empty --runners 1 --cores 1 --min-free-disk 0".split()
    toy.monorail(*work, db, cwd=tmp_path)
    toy.monorail("grid", "collect", "--project=new", db, cwd=tmp_path)
    assert (tmp_path / "new" / RUN / "mapq.tsv").read_text() == toy.expected
