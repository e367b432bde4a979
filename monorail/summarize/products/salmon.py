"""`--salmon`: transcript abundances from Salmon, for the reference's first annotation."""

import json
import logging
import subprocess
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import Any

from monorail.aligners.process import PipedTool
from monorail.errors import ToolError
from monorail.formats._reads import ReadTally
from monorail.formats.reads import ReadBatch
from monorail.reference.folder import Reference
from monorail.summarize.products.interface import Collector, Option, Product, RunResults
from monorail.system import tools
from monorail.system.atomic import locked, replacing_folder

logger = logging.getLogger(__name__)

SALMON = tools.Tool("salmon", "transcript abundances (--salmon)", (1, 0), "salmon", "salmon")

_COMPLEMENT = bytes.maketrans(b"ACGT", b"TGCA")
_MINUS = 2


class _Collector(Collector):
    """Salmon maps the reads itself, so it reads the input again and ignores the records."""

    def write(self, results: RunResults) -> None:
        run = self.run
        logger.info("Quantifying transcripts with Salmon")
        library = run.input.libraries[0]
        summary = _quantify(
            library.batches(ReadTally()),
            mates=library.mates,
            index=_shared_index(run.reference, run.state / "salmon", run.threads),
            folder=run.folder.salmon,
            threads=run.threads,
        )
        results.qc["salmon_fragments"] = summary["num_mapped"]
        results.qc["salmon_fragment_length"] = summary.get("frag_length_mean")


class Salmon(Product):
    name, collector = "salmon", _Collector
    option = Option("salmon", "Also quantify transcripts with Salmon.")
    files = {"salmon": "salmon/quant.sf"}
    other_files = (r"salmon/.+",)
    tools = (SALMON,)
    is_heavy = True


def _shared_index(reference: Reference, home: Path, threads: int) -> Path:
    """Return the index of the transcripts. The first run that needs it builds it."""
    salmon = tools.require(SALMON)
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


def _quantify(
    reads: Iterable[ReadBatch], *, mates: int, index: Path, folder: Path, threads: int
) -> Any:
    """Run Salmon, leave its output in `folder` for tximport, and return its meta_info.json."""
    salmon = PipedTool("Salmon", folder)
    command = [str(tools.require(SALMON).path), "quant", "-i", str(index.absolute())]
    command += f"-l A -o . -p {threads} --minAssignedFrags 1".split()
    for option in ("-1", "-2") if mates == 2 else ("-r",):
        command += option, salmon.input_pipe()
    summary = folder / "aux_info" / "meta_info.json"
    try:
        with salmon.running(command, reads):
            pass
    except ToolError:
        # With nothing mapped, Salmon writes a table of zeros and then exits with an error.
        if not summary.exists() or json.loads(summary.read_text())["num_mapped"]:
            raise
    salmon.log.unlink()
    return json.loads(summary.read_text())
