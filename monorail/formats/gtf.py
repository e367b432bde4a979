"""Read GTF, in which every line names its gene and its transcript."""

import logging
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from monorail.errors import InputError
from monorail.formats.features import (
    CODING_TYPES,
    Feature,
    Gene,
    GeneModels,
    Spans,
    Transcript,
    first_value,
)

log = logging.getLogger(__name__)

_PARTS = CODING_TYPES | {"exon", "transcript", "mrna"}
# A key and its value, quoted or bare. No part backtracks, so a long line takes linear time.
_PAIR = re.compile(r'([^\s;"]++)\s*+(?:"((?:[^"\\]++|\\"(?!\s*+(?:;|$))|\\)*+)"|([^;#]*+))')
# Single words and lower-case keys, as GENCODE has them, can be split three times faster.
_TIDY = re.compile(r'(?:[a-z_]++ (?:"[!#-:<-~]++"|[0-9]++); ?+)++')
_AROUND_BARE = " \t'\u201c\u201d"
_LEADING_IDS = re.compile(
    r'gene_id "[^"]++"; (?:gene_version "\d++"; )?transcript_id "[^"]++";'
    r'|transcript_id "[^"]++"; gene_id "[^"]++";'
)
# Even inside quotes, the Python recount3 client ends a line at #, and rtracklayer decodes %.
_UNSAFE = re.compile(r'["#%\\\x00-\x1f\x7f]')


def parse_attributes(text: str) -> dict[str, str]:
    """Return the values by lower-case key. If a key is repeated, its first value is used."""
    if _TIDY.fullmatch(text):
        words = text.replace('"', "").replace(";", "").split()[::-1]
        return dict(zip(words[1::2], words[::2], strict=True))
    pairs = reversed(_PAIR.findall(text))
    return {key.lower(): quoted.strip() or bare.strip(_AROUND_BARE) for key, quoted, bare in pairs}


def safe_value(value: str) -> str:
    """Replace with _ each character that some GTF reader would not read back unchanged."""
    return _UNSAFE.sub("_", value)


def format_attributes(attributes: Mapping[str, str]) -> str:
    return " ".join(f'{key} "{safe_value(value)}";' for key, value in attributes.items() if value)


def read_gtf(path: Path, features: Iterable[Feature]) -> GeneModels:
    reader = _Reader(path)
    models = reader.models
    # Parsing attributes is slow, so it is skipped if a line starts with the last line's ids.
    contig, leading_ids, number = "", "", -1
    for line, columns in features:
        kind = columns[2]
        if kind in _PARTS:
            if not (leading_ids and columns[8].startswith(leading_ids) and columns[0] == contig):
                number = reader.transcript_number(line, columns)
                match = _LEADING_IDS.match(columns[8])
                contig, leading_ids = columns[0], match.group() if match else ""
            if number < 0:
                continue
            gene = models.transcripts[number].gene
            if kind == "exon":
                gene.has_exons = True
                models.exons.add(number, line, columns)
            elif not gene.has_exons and kind in CODING_TYPES:
                models.coding.add(number, line, columns)
        elif kind == "gene":
            reader.note_gene(columns)
    return models


class _Reader:
    def __init__(self, path: Path) -> None:
        self.models = GeneModels(Spans(path), Spans(path))
        self._path = path
        self._genes: dict[tuple[str, str], Gene] = {}
        self._transcripts: dict[tuple[Gene, str], int] = {}
        self._has_warned = False

    def note_gene(self, columns: list[str]) -> None:
        attributes = parse_attributes(columns[8])
        if gene_id := attributes.get("gene_id"):
            self._gene(gene_id, columns, attributes)

    def transcript_number(self, line: int, columns: list[str]) -> int:
        """Return the line's transcript number, or -1 if it has no gene and can be skipped."""
        attributes = parse_attributes(columns[8])
        if '"' in (attributes.get("gene_id", "")[:1], attributes.get("transcript_id", "")[:1]):
            remedy = "Close it, or copy the file again if it was cut short"
            raise InputError.at(self._path, "an id's quote is not closed", remedy, line=line)
        if not (gene_id := attributes.get("gene_id")):
            if columns[2] not in ("exon", "cds"):
                return -1
            gene_id = self._substitute_gene_id(line, attributes)
        gene = self._gene(gene_id, columns, attributes)
        key = gene, attributes.get("transcript_id") or gene_id
        if key not in self._transcripts:
            self._transcripts[key] = len(self.models.transcripts)
            name = attributes.get("transcript_name", "")
            kind = first_value(attributes, "transcript_type", "transcript_biotype")
            self.models.transcripts.append(Transcript(key[1], gene, name, kind))
        return self._transcripts[key]

    def _gene(self, gene_id: str, columns: list[str], attributes: Mapping[str, str]) -> Gene:
        key = gene_id, columns[0].strip()
        if (gene := self._genes.get(key)) is None:
            gene = self._genes[key] = Gene(*key, source=columns[1].strip())
            self.models.genes.append(gene)
        gene.name = gene.name or first_value(
            attributes, "gene_name", "gene", "gene_symbol", "ref_gene_name"
        )
        gene.type = gene.type or first_value(attributes, "gene_type", "gene_biotype")
        return gene

    def _substitute_gene_id(self, line: int, attributes: Mapping[str, str]) -> str:
        if not (name := first_value(attributes, "gene_name", "transcript_id")):
            raise InputError.at(
                self._path,
                "the line has no gene_id",
                'Give it attributes like gene_id "A"; transcript_id "A.1";',
                line=line,
            )
        if not self._has_warned:
            self._has_warned = True
            log.warning(
                f"{self._path}, line {line}: no gene_id. Lines without one are grouped by "
                "gene_name, or else by transcript_id."
            )
        return name
