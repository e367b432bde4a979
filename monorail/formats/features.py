"""The code that GTF and GFF3 share: lines of nine columns, and the gene models they describe."""

import csv
from array import array
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from monorail.errors import InputError
from monorail.formats.text import read_lines

STRAND_SIGNS = ".+-"
# These stand in for exons in a gene that has none, as in bacteria and viruses.
CODING_TYPES = frozenset(
    {"cds", "start_codon", "stop_codon", "utr", "5utr", "3utr", "five_prime_utr", "three_prime_utr"}
)

_STRAND_NUMBERS = {".": 0, "?": 0, "*": 0, "": 0, "+": 1, "-": 2}
_MAX_POSITION = 1 << 62

# A line's number and columns: contig, source, type, start, end, score, strand, phase, attributes.
Feature = tuple[int, list[str]]


@dataclass(slots=True, eq=False)
class Gene:
    id: str
    contig: str
    source: str
    name: str = ""
    type: str = ""
    has_exons: bool = False


@dataclass(slots=True, eq=False)
class Transcript:
    id: str
    gene: Gene
    name: str = ""
    type: str = ""


class Spans:
    """Rows of (owner's number, start, end, strand), 0-based and half-open, in 32 bytes each."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.values = array("q")

    def add(self, owner: int, line: int, columns: list[str]) -> None:
        try:
            start, end = int(columns[3]), int(columns[4])
            if 0 < start <= end < _MAX_POSITION:
                self.values.fromlist([owner, start - 1, end, _STRAND_NUMBERS[columns[6].strip()]])
                return
            problem = f"the {columns[2]} runs from {start} to {end}"
            remedy = "Count from 1, and put the smaller position first on either strand"
        except ValueError:
            problem = f"start and end are {columns[3][:30]!r} and {columns[4][:30]!r}"
            remedy = "Write them as whole numbers, in digits only"
        except KeyError:
            problem, remedy = f"the strand is {columns[6][:30]!r}", "Use +, - or a dot"
        raise InputError.at(self._path, problem, remedy, line=line)


@dataclass
class GeneModels:
    """The genes and transcripts of one file. The owner of a span is an index into `transcripts`."""

    exons: Spans
    coding: Spans
    genes: list[Gene] = field(default_factory=list)
    transcripts: list[Transcript] = field(default_factory=list)


def first_value(attributes: Mapping[str, str], *keys: str) -> str:
    for key in keys:
        if value := attributes.get(key):
            return value
    return ""


def read_features(path: Path) -> Iterator[Feature]:
    """Yield each feature, with its type in lower case."""
    has_reached_sequences = False
    for number, line in read_lines(path):
        columns = line.split("\t", 8)
        if len(columns) < 9 or line[0] in '#" \t' or columns[8][:1] in '" ':
            if number == 1 and line.startswith(">"):
                raise InputError.at(path, "is FASTA, not an annotation", "Give a GTF or GFF3 file")
            # GFF3 may end with sequences. More features follow if two files were concatenated.
            has_reached_sequences |= line.startswith(">")
            if has_reached_sequences and len(columns) < 9:
                continue
            if not (columns := _split_untidy(line, path, number)):
                continue
        columns[2] = columns[2].strip().lower()
        yield number, columns


def _split_untidy(line: str, path: Path, number: int) -> list[str]:
    """Split a line that was typed by hand or saved by a spreadsheet.

    Returns [] if it has no data.
    """
    bare = line.lstrip(' \t,;"\ufeff')
    if not bare or bare.startswith(("#", "track ", "browser ")):
        return []
    for separator in "\t,;":
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            continue
        if len(cells) >= 9 and (separator == "\t" or cells[3].strip().isdecimal()):
            return [cell.strip() for cell in (*cells[:8], separator.join(cells[8:]))]
    words = line.split(maxsplit=8)
    if len(words) >= 8 and words[3].isdecimal() and words[6] in _STRAND_NUMBERS:
        return [*words, ""][:9]
    found = line.count("\t") + 1
    raise InputError.at(
        path,
        f"expected the 9 tab-separated columns of GTF or GFF3, and found {found} in {line[:60]!r}",
        "Check that this is a whole annotation file, and begin any other line with #",
        line=number,
    )
