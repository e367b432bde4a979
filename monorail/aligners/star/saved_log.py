"""Reading the align.log that the original Monorail saved for a sample."""

import re
from dataclasses import dataclass
from pathlib import Path

from monorail.aligners.metrics import MappingMetrics
from monorail.aligners.star import log
from monorail.errors import InputError
from monorail.formats.text import read_lines

_LOG_START = "Started job on |"
_NEEDED_LABELS = (log.INPUT, log.UNIQUE, log.MAPPED_LENGTH, log.MULTIPLE, log.LAST)
_NUMBER = re.compile(r"-?nan|inf|\d+(\.\d+)?")
_READ_FILES = re.compile(r"--readFilesIn\s+(.+?)(?=\s+--|\s*$)")
_STAR_VERSION = re.compile(r"STAR version=(?:STAR_)?(\S+)")
_LAYOUTS = {1: "single", 2: "paired"}


@dataclass(frozen=True)
class AlignLog:
    """STAR's Log.out and Log.final.out, twice over if a paired run had unpaired reads too."""

    final_logs: list[bytes]
    metrics: list[MappingMetrics]
    layout: str
    version: str


def read_align_log(path: Path) -> AlignLog:
    """Parse the file. Raises InputError unless it has the logs of exactly one finished try."""
    blocks: list[list[str]] = []
    layout = version = None
    is_inside = False
    for _, line in read_lines(path):
        if _LOG_START in line:
            blocks.append([])
            is_inside = True
        elif line.strip() and "|\t" not in line and not line.endswith("READS:"):
            is_inside = False
        if is_inside:
            blocks[-1].append(line + "\n")
        elif not layout and (match := _READ_FILES.search(line)):
            layout = _LAYOUTS.get(len(match[1].split()))
        elif not version and (match := _STAR_VERSION.match(line)):
            version = match[1]
    logs = ["".join(lines).encode() for lines in blocks]
    parsed = list(map(log.parse, logs))
    if not parsed or not all(map(_is_whole, parsed)):
        problem = "does not hold all of STAR's final metrics, so the alignment may have failed"
        raise InputError.at(path, problem, "Restore the file, or use `monorail run`")
    if len(parsed) > (1 if layout == "single" else 2) or parsed[1:] == parsed[:1]:
        problem = f"holds the figures of {len(parsed)} tries at aligning"
        raise InputError.at(path, problem, "Import a copy in which the log has only the last")
    return AlignLog(
        logs, list(map(log.to_metrics, parsed)), layout or "unknown", version or "unknown"
    )


def _is_whole(values: dict[str, str]) -> bool:
    return all(label in values for label in _NEEDED_LABELS) and all(
        value.isdecimal() if "number" in label.lower() else _NUMBER.fullmatch(value)
        for label, value in values.items()
    )
