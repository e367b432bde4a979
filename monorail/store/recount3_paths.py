"""The paths of the files in a recount3 tree. Clients compute the same paths themselves."""

from dataclasses import dataclass
from pathlib import Path

# A study's folders are put in place in this order. Metadata is last, as clients read it first.
STUDY_FOLDERS = ("base_sums", "gene_sums", "exon_sums", "junctions", "metadata")
# The fifth table of a study is named after its source.
COMMON_TABLES = ("recount_project", "recount_qc", "recount_seq_qc", "recount_pred")


def homes_index(root: Path, organism: str) -> Path:
    return root / organism / "homes_index"


def source_home(source: str) -> str:
    return f"data_sources/{source}"


def source_index(root: Path, organism: str, source: str) -> Path:
    return root / organism / source_home(source) / "metadata" / f"{source}.recount_project.MD.gz"


def annotation_gtf(root: Path, organism: str, level: str, code: str) -> Path:
    """Return the path of an annotation's GTF. `level` is gene or exon."""
    kind = f"{level}_sums"
    return root / organism / "annotations" / kind / f"{organism}.{kind}.{code}.gtf.gz"


def study_suffix(study: str) -> str:
    """Name the folder that holds a study's own folder: the last two characters of the study."""
    return study[-2:]


@dataclass(frozen=True)
class StudyPaths:
    root: Path
    organism: str
    source: str
    study: str

    @property
    def suffix(self) -> str:
        return study_suffix(self.study)

    def folder(self, kind: str) -> Path:
        home = self.root / self.organism / source_home(self.source)
        return home / kind / self.suffix / self.study

    def table(self, name: str) -> Path:
        return self.folder("metadata") / f"{self.source}.{name}.{self.study}.MD.gz"

    def sums(self, level: str, code: str) -> Path:
        """Return the path of a matrix of sums. `level` is gene or exon."""
        return self.folder(f"{level}_sums") / f"{self.source}.{level}_sums.{self.study}.{code}.gz"

    def extra_matrix(self, kind: str, code: str) -> Path:
        """Return the path of a matrix that recount3 lacks.

        Its ending keeps it from matching patterns such as *.G026.gz.
        """
        return self.folder("gene_sums") / f"{self.source}.{kind}.{self.study}.{code}.tsv.gz"

    @property
    def strand_table(self) -> Path:
        return self.folder("metadata") / f"{self.source}.strands.{self.study}.tsv.gz"

    def junctions(self, reads: str, part: str) -> Path:
        """Return the path of a junction file.

        `reads` is ALL or UNIQUE, and `part` is MM, RR or ID.
        """
        return self.folder("junctions") / f"{self.source}.junctions.{self.study}.{reads}.{part}.gz"

    def bigwig(self, run: str, track: str = "all") -> Path:
        """Return the path of a run's bigWig. `track` is all, plus or minus."""
        # Every GTEx run ends in ".1". Clients apply this rule to any source with gtex in its name.
        suffix = run[-4:-2] if "gtex" in self.source else run[-2:]
        # A suffix of "." or ".." cannot name a folder, so the file goes into the parent.
        folder = self.folder("base_sums") / (suffix.upper() if suffix.strip(".") else "")
        return folder / f"{self.source}.base_sums.{self.study}_{run}.{track.upper()}.bw"
