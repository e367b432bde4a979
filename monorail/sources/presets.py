"""The human and mouse references by name, with recount3's annotation codes."""

import logging
from dataclasses import dataclass
from pathlib import Path

from monorail.sources.download import download
from monorail.sources.run_source import SourceFile
from monorail.sources.settings import Settings
from monorail.system.atomic import locked
from monorail.system.capacity import require_memory

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Preset:
    """The files of one reference. Each URL starts with the name of the setting for its base."""

    genome: str
    annotations: dict[str, str]
    index_memory: int  # roughly; the build itself checks exactly


_HUMAN, _MOUSE = "{gencode}/Gencode_human/release_", "{gencode}/Gencode_mouse/release_"
# FANTOM-CAT and RefSeq come as recount3 prepared them, on the genome's contig names.
_RECOUNT3 = "{recount3}/human/annotations/exon_sums/human.exon_sums."

PRESETS = {
    "human": Preset(
        genome=_HUMAN + "26/GRCh38.primary_assembly.genome.fa.gz",
        annotations={
            "G026": _HUMAN + "26/gencode.v26.primary_assembly.annotation.gtf.gz",
            "G029": _HUMAN + "29/gencode.v29.primary_assembly.annotation.gtf.gz",
            "F006": _RECOUNT3 + "F006.gtf.gz",
            "R109": _RECOUNT3 + "R109.gtf.gz",
        },
        index_memory=30 * 10**9,
    ),
    "mouse": Preset(
        genome=_MOUSE + "M23/GRCm38.primary_assembly.genome.fa.gz",
        annotations={"M023": _MOUSE + "M23/gencode.vM23.primary_assembly.annotation.gtf.gz"},
        index_memory=27 * 10**9,
    ),
}


def fetch_preset(organism: str, folder: Path) -> tuple[Path, dict[str, list[Path]]]:
    """Download the genome and the annotations, unless they are in the folder, and return them."""
    preset, settings = PRESETS[organism], Settings.from_environment()

    def place(url: str) -> Path:
        return folder / url.rpartition("/")[2]

    urls = [*preset.annotations.values(), preset.genome]
    if not all(place(url).exists() for url in urls):
        require_memory(preset.index_memory, f"Indexing the {organism} genome")
        with locked(folder / ".lock"):
            for url in (each for each in urls if not place(each).exists()):
                logger.info("Fetching %s", place(url))
                location = url.format(gencode=settings.gencode, recount3=settings.recount3)
                download(SourceFile(location), place(url))
    annotations = {code: [place(url)] for code, url in preset.annotations.items()}
    return place(preset.genome), annotations
