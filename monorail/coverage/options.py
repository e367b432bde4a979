"""The options of `monorail coverage`, under Megadepth's names. Keep this module light to import."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Literal

from monorail.errors import InputError

Operation = Literal["sum", "mean", "min", "max"]

DEFAULT_FILTER_OUT = 260  # unmapped, secondary


@dataclass(frozen=True)
class ReadFilter:
    """Which records count, and how."""

    filter_in: int = 0
    filter_out: int = DEFAULT_FILTER_OUT
    min_unique_qual: int | None = None
    double_count: bool = False
    add_chr_prefix: Literal["human", "mouse"] | None = None
    fasta: Path | None = None


@dataclass(frozen=True)
class Reports:
    """Outputs that come from the records themselves, and not from coverage."""

    frag_dist: bool = False
    junctions: bool = False
    all_junctions: bool = False
    read_ends: bool = False
    num_bases: bool = False
    head: bool = False
    ends: bool = False
    alts: bool = False
    include_softclip: bool = False
    only_polya: bool = False
    test_polya: bool = False
    include_n: bool = False
    print_qual: bool = False
    require_mdz: bool = False


@dataclass(frozen=True)
class Request:
    prefix: str
    threads: int = 1
    bigwig: bool = False
    coverage: bool = False
    auc: bool = False
    annotation: Path | int | None = None  # a BED file, or the size of windows
    op: Operation = "sum"
    sums_only: bool = False
    keep_order: bool = False
    gzip: bool = False
    no_auc_stdout: bool = False
    no_annotation_stdout: bool = False
    no_coverage_stdout: bool = False
    reads: ReadFilter = ReadFilter()
    reports: Reports = Reports()

    @property
    def wants_auc(self) -> bool:
        """Whether to report the AUC, which is also the default if nothing is asked for."""
        others = self.bigwig or self.coverage or self.annotation or self.reports != Reports()
        return self.auc or not others

    @property
    def wants_depths(self) -> bool:
        return bool(self.wants_auc or self.bigwig or self.coverage or self.annotation)

    def refuse_read_options(self, name: str) -> None:
        for given in self.reads, self.reports:
            for field in fields(given):
                if field.name != "add_chr_prefix" and getattr(given, field.name) != field.default:
                    flag = "--" + field.name.replace("_", "-")
                    raise InputError.at(name, f"a bigWig has no reads for {flag}", "Leave that out")
