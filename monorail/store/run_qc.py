"""qc.json: the metrics of one run. A metric that an imported run lacks is None."""

from monorail.store.manifests import Record, VersionedRecord

# Stands for the annotation that an imported run was counted with, if no code was given for it.
ORIGINAL_ANNOTATION = "(original)"


class ReadQC(Record):
    """Metrics of all of a run's reads, as `seqtk fqchk -q0` defines them."""

    reads: int
    bases: int
    min_length: int
    max_length: int
    mean_length: float
    base_percent: dict[str, float]  # A, C, G, T and N
    distinct_qualities: int  # 0 for reads without qualities
    mean_quality: float | None
    error_quality: float | None  # the mean error probability, as a Phred score
    mean_quality_by_position: list[float]
    # The share of reads or pairs that equal an earlier one. None for existing alignments.
    duplicate_percent: float | None = None


class CoverageQC(Record):
    auc_all: int
    auc_unique: int
    annotated_auc_all: int
    annotated_auc_unique: int
    intron_sum: int


class AssignmentQC(Record):
    """How many fragments counted towards a feature of one annotation."""

    gene_all: int
    gene_unique: int
    exon_all: int
    exon_unique: int


class StrandQC(Record):
    used: str  # unstranded, forward or reverse
    inferred: str  # one of those, or undetermined; unknown if no fragment was looked at
    # Uniquely mapped fragments that overlap just one gene, by the direction of their first read.
    forward_fragments: int
    reverse_fragments: int

    @staticmethod
    def choose(stated: str, inferred: str) -> str:
        """Return the strandedness to use: the stated one, or for `auto` the inferred one."""
        if stated != "auto":
            return stated
        return "unstranded" if inferred in ("undetermined", "unknown") else inferred

    @classmethod
    def unknown(cls) -> "StrandQC":
        """Return the value for an imported run, whose coverage has both strands together."""
        return cls(used="unstranded", inferred="unknown", forward_fragments=0, reverse_fragments=0)

    @property
    def is_known(self) -> bool:
        return self.inferred != "unknown"

    @property
    def is_stranded(self) -> bool:
        return self.used != "unstranded"


class RunQC(VersionedRecord):
    reads: ReadQC | None
    # The mapping metrics, in the form of STAR's Log.final.out whichever aligner made the run. Read
    # and write them through aligners/star/log.py.
    star: dict[str, str]
    star_unpaired: dict[str, str] | None  # the same for a paired run's unpaired reads
    coverage: CoverageQC
    fragment_lengths: dict[int, int] | None  # length: number of fragments
    records_per_contig: dict[str, int] | None  # as `samtools idxstats`, without zeros
    alignments: int | None  # featureCounts' total: a pair counts once, secondary alignments too
    assigned: dict[str, AssignmentQC]  # by annotation code; see `assigned_for`
    junctions: int
    junction_reads: int  # unique and multi-mapping
    salmon_fragment_length: float | None = None  # mean
    salmon_fragments: int | None = None

    def assigned_for(self, code: str) -> AssignmentQC | None:
        """Return an annotation's counts. An imported run has one set at most, for every code."""
        return self.assigned.get(code) or next(iter(self.assigned.values()), None)
