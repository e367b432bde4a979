"""Read GFF3, in which an exon reaches its gene through a chain of parents in any order."""

import logging
import re
from collections.abc import Iterable
from pathlib import Path
from sys import intern
from typing import NamedTuple
from urllib.parse import unquote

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

MAX_PARENT_DEPTH = 20

_PARENTS = re.compile(r'Parent=(?<![^;]Parent=)([^;"]*+)')

_Key = tuple[str, str]  # contig and ID


class _Node(NamedTuple):
    """A feature that may be a parent, with the attributes it would have as gene or transcript."""

    line: int
    source: str
    is_gene: bool
    parent: str
    gene_id: str
    gene_name: str
    gene_type: str
    transcript_id: str
    transcript_name: str
    transcript_type: str


def read_gff3(path: Path, features: Iterable[Feature]) -> GeneModels:
    reader = _Reader(path)
    for line, columns in features:
        kind = columns[2]
        if kind in ("exon", "pseudogenic_exon", "noncoding_exon", "coding_exon"):
            for owner in reader.owners(line, columns):
                reader.with_exons.add(owner)
                reader.models.exons.add(owner, line, columns)
        elif kind in CODING_TYPES:
            for owner in reader.owners(line, columns):
                if owner not in reader.with_exons:
                    reader.models.coding.add(owner, line, columns)
        else:
            reader.note_parent(line, columns)
    return reader.finish()


def _parse_attributes(text: str) -> dict[str, str]:
    """Return the values by lower-case key.

    They stay escaped, because only an unescaped comma separates two parents.
    """
    pairs = [pair.partition("=") for pair in text.split(";")]
    return {key.strip().lower(): value.strip(' \t"') for key, _, value in pairs}


def _node(line: int, columns: list[str], attributes: dict[str, str]) -> _Node:
    def value(*keys: str) -> str:
        text = first_value(attributes, *keys)
        return intern(unquote(text) if "%" in text else text)

    is_gene = columns[2].endswith("gene")
    own_name, own_type = (["name"], ["biotype"]) if is_gene else ([], [])
    return _Node(
        line=line,
        source=intern(unquote(columns[1].strip())),
        is_gene=is_gene,
        parent=unquote(attributes.get("parent", "").partition(",")[0].strip()),
        gene_id=value("gene_id", "geneid"),
        gene_name=value("gene_name", *own_name, "gene"),
        gene_type=value("gene_type", "gene_biotype", *own_type),
        transcript_id=value("transcript_id"),
        transcript_name=value("transcript_name", "name"),
        transcript_type=value("transcript_type", "transcript_biotype", "biotype"),
    )


class _Reader:
    def __init__(self, path: Path) -> None:
        self.models = GeneModels(Spans(path), Spans(path))
        self.with_exons: set[int] = set()
        self._path = path
        self._nodes: dict[_Key, _Node] = {}
        # Until a parent's own line is seen, the attributes of its first child are used for it.
        self._undeclared: dict[_Key, _Node] = {}
        self._owners: dict[_Key, int] = {}
        self._genes: dict[_Key, Gene] = {}
        self._last_place, self._last_owners = ("", ""), list[int]()

    def note_parent(self, line: int, columns: list[str]) -> None:
        attributes = _parse_attributes(columns[8])
        if name := attributes.get("id"):
            key = unquote(columns[0].strip()), unquote(name)
            self._nodes.setdefault(key, _node(line, columns, attributes))
            self._undeclared.pop(key, None)

    def owners(self, line: int, columns: list[str]) -> list[int]:
        """Return the numbers of the transcripts that an exon or a coding part belongs to."""
        # Parsing attributes is slow, so it is skipped if the parents are those of the last line.
        parents = match[1] if (match := _PARENTS.search(columns[8])) else ""
        if parents and (columns[0], parents) == self._last_place:
            return self._last_owners
        names = parents or first_value(
            _parse_attributes(columns[8]), "parent", "transcript_id", "gene_id", "id"
        )
        if not names.strip(" ,"):
            problem = f"the {columns[2]} has neither Parent nor ID"
            raise InputError.at(self._path, problem, "Name its transcript as Parent", line=line)
        owners = []
        for name in filter(str.strip, names.split(",")):
            key = unquote(columns[0].strip()), unquote(name.strip())
            if key not in self._nodes and key not in self._undeclared:
                self._undeclared[key] = _node(line, columns, _parse_attributes(columns[8]))
            owners.append(self._owners.setdefault(key, len(self._owners)))
        self._last_place, self._last_owners = (columns[0], parents), owners
        return owners

    def finish(self) -> GeneModels:
        orphans = {key: n for key, n in self._undeclared.items() if n.parent and not n.gene_id}
        if orphans:
            (_, name), node = next(iter(orphans.items()))
            log.warning(
                f"{self._path}, line {node.line}: the parent {name!r} has no line of its own. "
                f"Each such parent ({len(orphans):,} in all) is taken to be a gene."
            )
        self._nodes |= {key: node._replace(parent="") for key, node in self._undeclared.items()}
        for number, key in enumerate(self._owners):
            node, gene = self._nodes[key], self._gene_of(key)
            gene.has_exons |= number in self.with_exons
            self.models.transcripts.append(
                Transcript(
                    node.transcript_id or key[1], gene, node.transcript_name, node.transcript_type
                )
            )
        for key, node in self._nodes.items():
            if node.is_gene:
                self._gene_of(key)
        self.models.genes = list(self._genes.values())
        return self.models

    def _gene_of(self, key: _Key) -> Gene:
        """Return the nearest ancestor that is a gene or, if none is, the most distant ancestor."""
        contig, name = key
        for _ in range(MAX_PARENT_DEPTH):
            node = self._nodes[contig, name]
            if node.is_gene or (contig, node.parent) not in self._nodes:
                gene_id = node.gene_id or (name if node.is_gene else node.parent or name)
                gene = Gene(gene_id, contig, node.source, node.gene_name, node.gene_type)
                return self._genes.setdefault((contig, gene_id), gene)
            name = node.parent
        raise InputError.at(
            self._path,
            f"the parents of {key[1]!r} form a loop, or a chain of more than {MAX_PARENT_DEPTH}",
            "Correct the Parent attributes",
            line=self._nodes[key].line,
        )
