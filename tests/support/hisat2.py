"""HISAT2 run by hand, and a reference with its index alone."""

from monorail.aligners.build import build_reference
from monorail.system.atomic import locked
from tests.support.oracles import run

# Written out again here, so that a change to the product's settings fails a test.
SETTINGS = "--no-temp-splicesite --no-mixed --no-discordant --no-templatelen-adjustment".split()


def hisat2_reference(common_folder, study, annotations):
    with locked(common_folder / "hisat2-reference.lock"):
        return build_reference(
            common_folder / "hisat2-reference",
            genome=study.genome,
            annotations=annotations,
            organism="human",
            aligner="hisat2",
        )


def hisat2(index, reads, folder):
    """Leaves the mapped records in `folder` as aligned.bam, and a summary.txt."""
    folder.mkdir(parents=True)
    arguments = ["-f", "-x", index / "genome", "--new-summary", "--summary-file", "summary.txt"]
    for flag, path in zip(["-1", "-2"] if len(reads) == 2 else ["-U"], reads, strict=True):
        (folder / f"reads{flag}.fa").write_text(run("seqtk", "seq", "-A", "-C", path))
        arguments += flag, f"reads{flag}.fa"
    run("hisat2", *arguments, *SETTINGS, "-S", "all.sam", cwd=folder)
    run("samtools", "view", "-F4", "-o", "aligned.bam", "all.sam", cwd=folder)
    return folder
