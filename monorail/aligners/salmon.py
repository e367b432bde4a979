"""The optional stage: transcript abundance by Salmon, for the reference's first annotation."""

import json
import subprocess
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from monorail.aligners.process import PipedTool
from monorail.errors import ToolError
from monorail.formats.reads import ReadBatch
from monorail.reference.folder import Reference
from monorail.system import tools
from monorail.system.atomic import locked, replacing_folder

_COMPLEMENT = bytes.maketrans(b"ACGT", b"TGCA")
_MINUS = 2


@dataclass(frozen=True)
class SalmonReport:
    fragments: int
    mean_fragment_length: float | None


def shared_index(reference: Reference, home: Path, threads: int) -> Path:
    """The index of the transcripts, which the first run that needs it builds."""
    salmon = tools.require(tools.SALMON)
    index = home / f"{reference.fingerprint}-{salmon.version}"
    with locked(home / ".lock"):
        if not index.exists():
            with replacing_folder(index) as draft:
                _write_transcripts(reference, draft / "transcripts.fa")
                arguments = f"index -t transcripts.fa -i . -p {threads} --keepDuplicates"
                result = subprocess.run(
                    [salmon.path, *arguments.split()],
                    cwd=draft,
                    env=tools.tool_environment(),
                    capture_output=True,
                    text=True,
                )
                if result.returncode:
                    last_words = " ".join(result.stderr.split())[-600:]
                    raise ToolError(f"Salmon could not build its index. It said: {last_words}")
                (draft / "transcripts.fa").unlink()
    return index


def _write_transcripts(reference: Reference, path: Path) -> None:
    annotation = reference.catalog.annotation(reference.catalog.codes[0])
    exons, bounds = annotation.exons, pairwise(annotation.transcript_offsets)
    with path.open("wb") as fasta:
        for name, (first, stop) in zip(annotation.transcript_ids, bounds, strict=True):
            rows = annotation.transcript_exons[first:stop]
            sequence = b"".join(
                reference.sequence(exons.contig[row], exons.start[row], exons.end[row])
                for row in rows
            )
            if annotation.exon_strands[rows[0]] == _MINUS:
                sequence = sequence.translate(_COMPLEMENT)[::-1]
            # Salmon would cut a name at its first blank.
            fasta.write(b">%b\n%b\n" % ("_".join(name.split()).encode(), sequence))


def quantify(
    reads: Iterable[ReadBatch], *, mates: int, index: Path, folder: Path, threads: int
) -> SalmonReport:
    """Leave Salmon's own output, as tximport reads it, in `folder`."""
    folder.mkdir()
    salmon = PipedTool("Salmon", folder, folder / "stderr")
    command = [str(tools.require(tools.SALMON).path), "quant", "-i", str(index.absolute())]
    command += f"-l A -o . -p {threads} --minAssignedFrags 1".split()
    for option in ("-1", "-2") if mates == 2 else ("-r",):
        command += option, salmon.input_pipe()
    summary = folder / "aux_info" / "meta_info.json"
    try:
        with salmon.running(command, reads):
            pass
    except ToolError:
        # With nothing mapped, Salmon writes a table of zeros and then calls that a failure.
        if not summary.exists() or json.loads(summary.read_text())["num_mapped"]:
            raise
    (folder / "stderr").unlink()
    figures = json.loads(summary.read_text())
    return SalmonReport(figures["num_mapped"], figures.get("frag_length_mean"))
