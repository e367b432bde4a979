"""A run's rows in recount_qc and recount_seq_qc, with recount3's columns, order and rounding.

docs/recount3.md defines each column.
"""

import math
from collections.abc import Mapping

from monorail.formats.fragment_stats import fragment_stats
from monorail.store.run_qc import AssignmentQC, ReadQC, RunQC

Row = dict[str, object]

MISSING = "NA"

CONTIG_NAMES = {
    "chrm": {"chrm", "chrmt", "m", "mt"},
    "chrx": {"chrx", "x"},
    "chry": {"chry", "y"},
}

_READ_COLUMNS = (
    *("min_len", "max_len", "avg_len", "#distinct_quality_values", "#bases"),
    *("%A", "%C", "%G", "%T", "%N", "avgQ", "errQ"),
)

_INPUT = "number_of_input_reads"
_MAPPED = "all_mapped_reads"
_UNIQUE = "uniquely_mapped_reads_number"
_MULTIPLE = "number_of_reads_mapped_to_multiple_loci"

# The lines of STAR's Log.final.out, in lower case with _ for spaces, and one sum of our own.
_STAR_FIGURES = (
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

# Counts that are added over both alignments of a run, and the names of their shares.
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


def qc_row(qc: RunQC, code: str) -> Row:
    """`code` names the annotation whose read counts are shown."""
    first, second = _star_figures(qc.star), _star_figures(qc.star_unpaired or {})
    both = {name: int(first[name]) + int(second[name]) for name in (_INPUT, *_SHARES)}
    row = _contig_shares(qc) | _coverage(qc) | _fragments(qc) | _read_counts(qc, code, both)
    row["intron_sum"] = qc.coverage.intron_sum
    row["intron_sum_%"] = _percent(qc.coverage.intron_sum, qc.coverage.auc_all)
    for name in _STAR_FIGURES:
        row[f"star.{name}"], row[f"star.{name}2"] = first[name], second[name]
    row["junction_count"] = qc.junctions
    row["junction_coverage"] = qc.junction_reads
    row["junction_avg_coverage"] = f"{_ratio(qc.junction_reads, qc.junctions):.12f}"
    for name, count in both.items():
        row[f"star.{name}_both"] = f"{count}.0"
    for name, share in _SHARES.items():
        row[f"star.{share}_both"] = _percent(both[name], both[_INPUT], digits=1)
    duplicates = qc.reads and (qc.reads.duplicate_percent if qc.reads.reads else 0)
    row["duplicate_reads_%"] = MISSING if duplicates is None else f"{duplicates:.2f}"
    return row


def read_qc_row(reads: ReadQC | None) -> Row:
    if reads is None:
        return dict.fromkeys(_READ_COLUMNS, MISSING)

    def quality(score: float | None) -> str:
        return MISSING if score is None and reads.bases else f"{score or 0:.1f}"

    return {
        "min_len": reads.min_length,
        "max_len": reads.max_length,
        "avg_len": f"{reads.mean_length:.2f}",
        "#distinct_quality_values": reads.distinct_qualities,
        "#bases": reads.bases,
        **{f"%{base}": f"{reads.base_percent.get(base, 0):.1f}" for base in "ACGTN"},
        "avgQ": quality(reads.mean_quality),
        "errQ": quality(reads.error_quality),
    }


def input_reads(qc: RunQC) -> int:
    """A pair counts once."""
    return sum(int(_star_figures(log)[_INPUT]) for log in (qc.star, qc.star_unpaired or {}))


def _star_figures(log: Mapping[str, str]) -> dict[str, str]:
    printed = {label.lower().replace(" ", "_"): value for label, value in log.items()}
    figures = {name: printed.get(name, "0") for name in _STAR_FIGURES}
    figures[_MAPPED] = str(int(figures[_UNIQUE]) + int(figures[_MULTIPLE]))
    # STAR prints nan or inf where it divides by no reads or by no time.
    return {name: text if math.isfinite(float(text)) else "0" for name, text in figures.items()}


def _contig_shares(qc: RunQC) -> Row:
    records = qc.records_per_contig or {}
    total = sum(records.values())
    row: Row = {
        f"aligned_reads%.{column}": _percent(
            sum(count for contig, count in records.items() if contig.lower() in names), total
        )
        for column, names in CONTIG_NAMES.items()
    }
    return _if_known(row, qc.records_per_contig)


def _coverage(qc: RunQC) -> Row:
    coverage = qc.coverage
    return {
        "bc_auc.all_reads_all_bases": coverage.auc_all,
        "bc_auc.all_reads_annotated_bases": coverage.annotated_auc_all,
        "bc_auc.unique_reads_all_bases": coverage.auc_unique,
        "bc_auc.unique_reads_annotated_bases": coverage.annotated_auc_unique,
        "bc_auc.all_%": _percent(coverage.annotated_auc_all, coverage.auc_all),
        "bc_auc.unique_%": _percent(coverage.annotated_auc_unique, coverage.auc_unique),
    }


def _fragments(qc: RunQC) -> Row:
    stats = fragment_stats(qc.fragment_lengths or {})
    row: Row = {
        "bc_frag.count": stats.fragments,
        "bc_frag.kallisto_count": stats.kallisto_count,
        "bc_frag.kallisto_mean_length": stats.kallisto_mean_length,
        "bc_frag.mean_length": stats.mean_length,
        "bc_frag.mode_length": stats.mode_length,
        "bc_frag.mode_length_count": stats.mode_length_count,
    }
    return _if_known(row, qc.fragment_lengths)


def _read_counts(qc: RunQC, code: str, star: Mapping[str, int]) -> Row:
    known = qc.assigned_for(code)
    assigned = known or AssignmentQC(gene_all=0, gene_unique=0, exon_all=0, exon_unique=0)
    row: Row = {}
    for level, of_all, of_unique in (
        ("exon", assigned.exon_all, assigned.exon_unique),
        ("gene", assigned.gene_all, assigned.gene_unique),
    ):
        row[f"{level}_fc.all_%"] = _percent(of_all, star[_MAPPED])
        row[f"{level}_fc.unique_%"] = _percent(of_unique, star[_UNIQUE])
        for kind, count in (("all", of_all), ("unique", of_unique)):
            row[f"{level}_fc_count_{kind}.total"] = qc.alignments
            row[f"{level}_fc_count_{kind}.assigned"] = count
    return _if_known(row, known)


def _if_known(row: Row, basis: object) -> Row:
    """An imported run may lack what these columns are worked out from."""
    return dict.fromkeys(row, MISSING) if basis is None else row


def _ratio(part: int, whole: int) -> float:
    return part / whole if whole else 0


def _percent(part: int, whole: int, digits: int = 2) -> float:
    return round(_ratio(100 * part, whole), digits)
