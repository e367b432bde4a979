"""Work out what each column of a sample sheet means, in our sheets and in other programs'."""

from dataclasses import dataclass
from pathlib import Path

from monorail.formats.tables import Problems, Table, column_key

FILE_COLUMNS = ("fastq_1", "fastq_2", "fastq_3", "bam")
MD5_COLUMNS = ("md5_1", "md5_2", "md5_3", "bam_md5")
SIZE_COLUMNS = ("bytes_1", "bytes_2", "bytes_3", "bam_bytes")

# The header names that each role may have, as column keys. The first one present gets the role, and
# the others are metadata, because a sheet may have both `run` and `sample`.
_NAMES = {
    "run": "run runid runname sampleid sample samplename",
    "study": "study studyid srastudy secondarystudyaccession studyname studyaccession",
    "fastq_1": "fastq1 fastqr1 fq1 read1 r1 fastq",
    "fastq_2": "fastq2 fastqr2 fq2 read2 r2",
    "fastq_3": "fastq3",
    "bam": "bam cram",
    **{f"md5_{n}": f"md5{n} fastq{n}md5" for n in "123"},
    **{f"bytes_{n}": f"bytes{n} fastq{n}bytes" for n in "123"},
    "bam_md5": "bammd5",
    "bam_bytes": "bambytes",
    "fastq_ftp": "fastqftp",
    "fastq_md5": "fastqmd5",
    "fastq_bytes": "fastqbytes",
    "run_accession": "runaccession",
    "accession": "sra srr sraaccession accession acc",
    "strandedness": "strandedness strandness librarystrandedness",
}
# Plant lines are also called accessions, so this column is read only where it holds an archive's
# accession.
_ALSO_METADATA = "accession"
_READS = {"fastq_1", "bam", "fastq_ftp", "run_accession", "accession"}


def _roles(header: list[str]) -> dict[str, int]:
    positions = {column_key(name): position for position, name in enumerate(header)}
    roles = {}
    for role, names in _NAMES.items():
        if found := [positions[name] for name in names.split() if name in positions]:
            roles[role] = found[0]
    if "fastq_ftp" not in roles:  # Without ENA's list of files, these describe fastq_1.
        for of_list, of_file in (("fastq_md5", "md5_1"), ("fastq_bytes", "bytes_1")):
            if of_list in roles and of_file not in roles and "fastq_2" not in roles:
                roles[of_file] = roles.pop(of_list)
    return roles


def names_runs_and_reads(cells: list[str]) -> bool:
    roles = _roles(cells).keys()
    return bool(roles & {"run", "run_accession"} and roles & _READS and sum(map(bool, cells)) > 1)


def names_runs(cells: list[str]) -> bool:
    """Tell whether this is a header without file columns, whose runs are named by accession."""
    return bool(_roles(cells).keys() & {"run", "accession"}) and sum(map(bool, cells)) > 1


def is_list_heading(line: str) -> bool:
    return bool(_roles([line]).keys() & {"run", "run_accession", "accession"})


@dataclass(frozen=True)
class Columns:
    """The position of each role's column and of each metadata column."""

    roles: dict[str, int]
    metadata: dict[str, int]

    @classmethod
    def of(cls, path: Path, table: Table, problems: Problems) -> "Columns":
        roles = _roles(table.columns)
        role_keys = {
            column_key(table.columns[at]) for role, at in roles.items() if role != _ALSO_METADATA
        }
        seen: set[str] = set()
        metadata = {}
        for position, name in enumerate(table.columns):
            if not name:
                continue
            # "CD4+" and "CD4-" share a key but are different columns, as are SRA's "Age" and "AGE".
            identity = key if (key := column_key(name)) in role_keys else name
            if identity in seen:
                problem = f"the column {name!r} is there twice"
                problems.add(path, table.first_line, problem, "Rename or remove one")
            elif key not in role_keys:
                metadata[name] = position
            seen.add(identity)
        return cls(roles, metadata)
