"""STAR's Log.final.out. No module outside this package knows its labels.

Three of our formats are STAR's log in another shape, whichever aligner made the run: the `star`
keys of qc.json, the `star.*` columns of recount3's QC table, and the log that MultiQC reads.
"""

import math
from collections.abc import Mapping
from typing import Any

from monorail.aligners.metrics import MappingMetrics
from monorail.store.run_qc import RunQC

Log = Mapping[str, str]  # values by label, as qc.json stores them

INPUT = "Number of input reads"
INPUT_LENGTH = "Average input read length"
UNIQUE, UNIQUE_PERCENT = "Uniquely mapped reads number", "Uniquely mapped reads %"
MAPPED_LENGTH = "Average mapped length"
MULTIPLE = "Number of reads mapped to multiple loci"
MULTIPLE_PERCENT = "% of reads mapped to multiple loci"
SPEED = "Mapping speed, Million of reads per hour"
# Every version of STAR prints this after all other lines, except those on chimeric reads.
LAST = "% of reads unmapped: other"
_CLOCK_LINES = ("Started job on", "Started mapping on", "Finished on")

_INPUT = "number_of_input_reads"
_MAPPED = "all_mapped_reads"
_UNIQUE = "uniquely_mapped_reads_number"
_MULTIPLE = "number_of_reads_mapped_to_multiple_loci"

# recount3's columns: the labels in lower case with _ for spaces, and the sum `all_mapped_reads`.
_COLUMNS = (
    "%_of_chimeric_reads",
    "%_of_reads_mapped_to_multiple_loci",
    "%_of_reads_mapped_to_too_many_loci",
    "%_of_reads_unmapped:_other",
    "%_of_reads_unmapped:_too_many_mismatches",
    "%_of_reads_unmapped:_too_short",
    _MAPPED,
    "average_input_read_length",
    "average_mapped_length",
    "deletion_average_length",
    "deletion_rate_per_base",
    "insertion_average_length",
    "insertion_rate_per_base",
    "mapping_speed,_million_of_reads_per_hour",
    "mismatch_rate_per_base,_%",
    "number_of_chimeric_reads",
    _INPUT,
    _MULTIPLE,
    "number_of_reads_mapped_to_too_many_loci",
    "number_of_reads_unmapped:_other",
    "number_of_reads_unmapped:_too_many_mismatches",
    "number_of_reads_unmapped:_too_short",
    "number_of_splices:_at/ac",
    "number_of_splices:_annotated_(sjdb)",
    "number_of_splices:_gc/ag",
    "number_of_splices:_gt/ag",
    "number_of_splices:_non-canonical",
    "number_of_splices:_total",
    "uniquely_mapped_reads_%",
    _UNIQUE,
)

# The counts that are added over a run's libraries, each with the name of its percentage.
_SHARES = {
    _MAPPED: "%_mapped_reads",
    "number_of_chimeric_reads": "%_chimeric_reads",
    _MULTIPLE: "%_reads_mapped_to_multiple_loci",
    "number_of_reads_mapped_to_too_many_loci": "%_reads_mapped_to_too_many_loci",
    "number_of_reads_unmapped:_other": "%_reads_unmapped:_other",
    "number_of_reads_unmapped:_too_many_mismatches": "%_reads_unmapped:_too_many_mismatches",
    "number_of_reads_unmapped:_too_short": "%_reads_unmapped:_too_short",
    _UNIQUE: "uniquely_mapped_reads_%",
}


def printed_values(text: bytes) -> dict[str, str]:
    """Return each value of a Log.final.out as it is printed, by label."""
    cells = (line.partition("|") for line in text.decode().splitlines())
    return {label.strip(): value.strip() for label, bar, value in cells if bar}


def with_values(text: bytes, values: Mapping[str, str]) -> bytes:
    """Return a Log.final.out in which these labels have new values."""
    lines = []
    for line in text.decode().splitlines(keepends=True):
        label = line.partition("|")[0]
        lines.append(f"{label}|\t{values[label.strip()]}\n" if label.strip() in values else line)
    return "".join(lines).encode()


def parse(text: bytes) -> dict[str, str]:
    """Return a Log.final.out as qc.json stores it: without times of day or percent signs."""
    values = printed_values(text).items()
    return {label: value.removesuffix("%") for label, value in values if label not in _CLOCK_LINES}


def to_metrics(log: Log) -> MappingMetrics:
    return MappingMetrics(
        input_fragments=int(log.get(INPUT, 0)),
        unique_fragments=int(log.get(UNIQUE, 0)),
        multimapped_fragments=int(log.get(MULTIPLE, 0)),
        mean_input_length=float(log.get(INPUT_LENGTH, 0)),
        mean_mapped_length=float(log.get(MAPPED_LENGTH, 0)),
        log=log,
    )


def from_metrics(metrics: MappingMetrics) -> dict[str, str]:
    """Return any aligner's metrics as qc.json stores them. recount3 clients scale by these."""
    total = max(metrics.input_fragments, 1)
    return dict(metrics.log) or {
        INPUT: str(metrics.input_fragments),
        INPUT_LENGTH: str(int(metrics.mean_input_length)),
        UNIQUE: str(metrics.unique_fragments),
        UNIQUE_PERCENT: f"{100 * metrics.unique_fragments / total:.2f}",
        MAPPED_LENGTH: f"{metrics.mean_mapped_length:.2f}",
        MULTIPLE: str(metrics.multimapped_fragments),
        MULTIPLE_PERCENT: f"{100 * metrics.multimapped_fragments / total:.2f}",
    }


def qc_fields(metrics: list[MappingMetrics]) -> dict[str, Any]:
    """Return the fields of RunQC that store the metrics of a run's one or two libraries."""
    first, *others = map(from_metrics, metrics)
    return {"star": first, "star_unpaired": others[0] if others else None}


def stored_metrics(qc: RunQC) -> list[MappingMetrics]:
    """Return the metrics of each of a run's libraries. This is the inverse of `qc_fields`."""
    return [to_metrics(log) for log in (qc.star, qc.star_unpaired) if log]


def multiqc_log(qc: RunQC) -> str | None:
    """Return the run's log in the form that MultiQC reads, or None if STAR did not align it."""
    if LAST not in qc.star:
        return None
    # The speed is left out, because it differs each time that the run is made.
    return "".join(
        f"{label:>48} |\t{value}\n" for label, value in qc.star.items() if label != SPEED
    )


def recount3_columns(qc: RunQC) -> dict[str, object]:
    """Return recount_qc's columns for each line of the log. A suffix 2 means unpaired reads."""
    first, second = _by_column(qc.star), _by_column(qc.star_unpaired or {})
    row: dict[str, object] = {}
    for name in _COLUMNS:
        row[f"star.{name}"], row[f"star.{name}2"] = first[name], second[name]
    return row


def recount3_totals(qc: RunQC) -> dict[str, object]:
    """Return recount_qc's `_both` columns, which add up a run's libraries."""
    first, second = _by_column(qc.star), _by_column(qc.star_unpaired or {})
    both = {name: int(first[name]) + int(second[name]) for name in (_INPUT, *_SHARES)}
    row: dict[str, object] = {f"star.{name}_both": f"{count}.0" for name, count in both.items()}
    for name, share in _SHARES.items():
        row[f"star.{share}_both"] = round(100 * both[name] / both[_INPUT], 1) if both[_INPUT] else 0
    return row


def _by_column(log: Log) -> dict[str, str]:
    printed = {label.lower().replace(" ", "_"): value for label, value in log.items()}
    values = {name: printed.get(name, "0") for name in _COLUMNS}
    values[_MAPPED] = str(int(values[_UNIQUE]) + int(values[_MULTIPLE]))
    # STAR prints nan or inf where it divides by no reads or by no time.
    return {name: text if math.isfinite(float(text)) else "0" for name, text in values.items()}
