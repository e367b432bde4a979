"""Add the junctions of all studies as one matrix: first its rows, then its counts."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from monorail.errors import InputError
from monorail.formats.columns_text import Coded
from monorail.formats.intervals import Contigs, Intervals
from monorail.formats.recount3_files import JUNCTION_COLUMNS
from monorail.formats.recount3_readers import open_junction_counts, read_junction_ids
from monorail.query.build.columns import NUMBER, TEXT, Columns, coded, read_columns
from monorail.query.build.junction_ids import assign_ids
from monorail.query.build.metadata import TreeSamples
from monorail.query.build.sparse_rows import SparseRows, add_band, same_note
from monorail.query.build.studies import REMEDY
from monorail.query.rows import NOTES
from monorail.query.store import Compilation
from monorail.query.writer import Writer
from monorail.store.recount3_paths import StudyPaths
from monorail.studies.keyed_table import Column, KeyedTable
from monorail.studies.recount3._ranks import ranks
from monorail.studies.recount3.intron_keys import IntronKeys, Keys
from monorail.studies.recount3.spool import spooling

_RANGES = dict.fromkeys(JUNCTION_COLUMNS, TEXT) | {"start": NUMBER, "end": NUMBER}


class _Union:
    """The distinct junctions of all studies.

    A junction's notes follow from the reference, so those of the first study are used.
    """

    def __init__(self, contigs: Contigs) -> None:
        self.contigs, self.keying = contigs, IntronKeys(contigs)
        self.table = KeyedTable(kind=Column(np.int32))
        self.kind_numbers: dict[str, int] = {}  # A kind is a junction's notes, joined by tabs.

    def add_file(self, path: Path) -> Keys:
        """Add the junctions of an RR file, and return the key of each of its rows."""
        blocks = map(self._add, read_columns(path, _RANGES, REMEDY))
        return np.concatenate([np.empty(0, np.int64), *blocks])

    def _add(self, block: Columns) -> Keys:
        names, start, end = block.coded("chromosome"), block.numbers("start"), block.numbers("end")
        numbers = np.array([self.contigs.numbers.get(name, -1) for name in names.words], np.int32)
        lengths = np.array([self.contigs.lengths[n] if n >= 0 else 0 for n in numbers.tolist()])
        is_outside = (start < 1) | (end < start) | (end > lengths[names.codes])
        block.refuse(is_outside, "the junction is not on the reference")
        keys = self.keying.encode(Intervals(numbers[names.codes], start - 1, end))
        if len(new := np.flatnonzero(~self.table.find(keys).is_known)):
            notes = block.table.select(NOTES[:-1]).take(new).columns
            kinds, known = coded(pc.binary_join_element_wise(*notes, "\t")), self.kind_numbers
            numbers = np.array([known.setdefault(k, len(known)) for k in kinds.words], np.int32)
            self.table.add_new(keys[new], kind=numbers[kinds.codes])
        return keys


def add_junctions(
    writer: Writer,
    earlier: Compilation | None,
    studies: Sequence[StudyPaths],
    samples: TreeSamples,
    contigs: Contigs,
    scratch: Path,
) -> None:
    union = _Union(contigs)
    with spooling(scratch) as spool:
        spooled = [spool.put(union.add_file(study.junctions("ALL", "RR"))) for study in studies]
        union.table.merge()
        distinct, kinds = union.table.keys, union.table.columns["kind"]
        ids = assign_ids(writer, earlier, distinct, contigs)
        matrix = SparseRows(spool, len(ids), len(samples))
        for study, keys in zip(studies, spooled, strict=True):
            _add_counts(matrix, study, ranks(distinct, spool.get(keys)), samples)
        words = list(zip(*(kind.split("\t") for kind in union.kind_numbers), strict=True))
        for band, counts in matrix.bands():
            introns = union.keying.decode(distinct[band])
            notes = [*(Coded(kinds[band], w) for w in words), same_note("0", len(introns))]
            names, spans = Coded(introns.contig, contigs.names), (introns.start + 1, introns.end)
            add_band(writer, "junctions", names, ids[band], spans, notes, counts)


def _add_counts(matrix: SparseRows, study: StudyPaths, rows: Keys, samples: TreeSamples) -> None:
    listing, path = study.junctions("ALL", "ID"), study.junctions("ALL", "MM")
    columns = samples.of_rail_ids(study, read_junction_ids(listing), listing)
    with open_junction_counts(path) as reader:
        if reader.shape != (len(rows), len(columns)):
            raise InputError.at(path, "its size is not that of its RR and ID files", REMEDY)
        for entries in reader.blocks():
            matrix.add(rows[entries[:, 0] - 1], columns[entries[:, 1] - 1], entries[:, 2])
