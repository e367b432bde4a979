"""Per-sample folders made by the tools that the original runs, under the names that it gives."""

import shutil

import pytest
from xopen import xopen

from monorail.system.atomic import locked, replacing_folder
from tests.support import oracles


def make_original(folder, prefix, libraries, reference, gtf):
    """`libraries` holds the read files of each alignment: the pairs, then any unpaired reads."""
    work = folder / "work"
    stars = [oracles.star(reference.index, x, work / str(n)) for n, x in enumerate(libraries)]

    def keep(kind, content):
        with xopen(folder / f"{prefix}.{kind}", "wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)

    def joined(*names):
        return b"".join((star / name).read_bytes() for star in stars for name in names)

    keep("align.log", joined("Log.out", "Log.final.out"))
    keep("sjout.zst", joined("SJ.out.tab"))
    keep("Chimeric.out.junction.zst", joined("Chimeric.out.junction"))
    checks = (oracles.run("seqtk", "fqchk", "-q0", path) for files in libraries for path in files)
    keep("fastq_check.tsv.zst", "".join(checks))
    bam = work / "all.bam"
    oracles.run("samtools", "merge", bam, *(star / "sorted.bam" for star in stars))
    oracles.run("samtools", "index", bam)
    keep("idxstats", oracles.run("samtools", "idxstats", bam))
    flags = ["--bigwig", "--auc", "--no-auc-stdout", "--frag-dist", "--min-unique-qual", "10"]
    oracles.run("megadepth", bam, *flags, "--prefix", work / "m")
    names = {"auc.tsv": "bamcount_auc.tsv", "frags.tsv": "bamcount_frag.tsv"}
    for name in ("all.bw", "unique.bw", *names):
        keep(names.get(name, name), (work / f"m.{name}").read_bytes())
    pairs = ["-p", "--countReadPairs"] * (len(libraries[0]) == 2)
    for kind in oracles.FEATURE_COUNTS_FLAGS if len(libraries) == 1 else ():
        oracles.feature_counts(stars[0] / "Aligned.out.bam", gtf, kind, *pairs)
        table, (level, reads) = stars[0] / f"{kind}.counts", kind.split("_")
        rows = [row for row in table.read_text().splitlines()[2:] if not row.endswith("\t0")]
        run = prefix.partition("!")[0]
        keep(f"{reads}.{level}_fc_count.zst", "".join(f"{run}\t{row}\n" for row in rows))
        keep(f"{reads}.{level}_fc_count.summary", table.with_suffix(".counts.summary").read_bytes())
    keep("manifest", "")
    shutil.rmtree(work)


@pytest.fixture(scope="session")
def reads_of(study):
    """Each run's libraries: a paired run, a single one, and a paired one with a third file."""
    first, second, third, *_ = (reads.pairs[0] for reads in study.runs.values())
    return {"paired": [first], "single.1": [second[:1]], "both": [third, second[1:]]}


@pytest.fixture(scope="session")
def pristine(common_folder, reads_of, reference, annotations):
    folder = common_folder / "original"
    with locked(common_folder / "original.lock"):
        if not folder.exists():
            with replacing_folder(folder) as draft:
                for run, libraries in reads_of.items():
                    prefix = f"{run}!LAB!hg38!local"
                    gtf = annotations["G026"]
                    make_original(draft / f"{run}_att0", prefix, libraries, reference, gtf)
    return folder


@pytest.fixture
def original(pristine, tmp_path):
    """A copy that a test may change."""
    return shutil.copytree(pristine, tmp_path / "pump")
