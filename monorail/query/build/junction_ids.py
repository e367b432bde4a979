"""Give junctions permanent ids. A compilation lists every junction that it has ever had."""

import numpy as np
from numpy.typing import NDArray

from monorail.formats.intervals import Contigs
from monorail.query.build.sparse_rows import stretches
from monorail.query.store import Compilation
from monorail.query.writer import Writer
from monorail.studies.recount3.intron_keys import IntronKeys, Keys, is_among

_PER_RECORD = 1 << 20
_GIVEN = np.dtype([("span", "<i8"), ("id", "<i8")])


def assign_ids(
    writer: Writer, earlier: Compilation | None, keys: Keys, contigs: Contigs
) -> NDArray[np.int64]:
    """Return an id for each of the sorted keys.

    New junctions get the next free ids, in genome order.
    """
    introns = IntronKeys(contigs).decode(keys)
    parts = {contigs.names[introns.contig[p.start]]: p for p in stretches(introns.contig)}
    # Ids are stored by contig name and position, since keys depend on the other contigs.
    spans = (introns.start + 1) << 32 | introns.end
    del introns
    records: dict[str, list[int]] = {}
    for record, contig in earlier.select("SELECT id, contig FROM junction_ids") if earlier else ():
        records.setdefault(contig, []).append(record)
    ids = np.empty(len(keys), np.int64)
    last = earlier.about("last_junction_id") or 0 if earlier else 0
    for contig in {**parts, **records}:
        part = parts.get(contig, slice(0))
        given = _given(earlier, records.get(contig, []))
        unseen = spans[part][~is_among(spans[part], np.ascontiguousarray(given["span"]))]
        new = np.empty(len(unseen), _GIVEN)
        new["span"], new["id"] = unseen, np.arange(len(new)) + last + 1
        last += len(new)
        given = np.insert(given, np.searchsorted(given["span"], unseen), new)
        ids[part] = given["id"][np.searchsorted(given["span"], spans[part])]
        for first in range(0, len(given), _PER_RECORD):
            row = contig, given[first : first + _PER_RECORD].tobytes()
            writer.database.execute("INSERT INTO junction_ids VALUES (NULL, ?, ?)", row)
    writer.note("last_junction_id", last)
    return ids


def _given(earlier: Compilation | None, records: list[int]) -> NDArray[np.void]:
    select = "SELECT given FROM junction_ids WHERE id = ?"
    packed = [earlier.select(select, record)[0][0] for record in sorted(records) if earlier]
    return np.frombuffer(b"".join(packed), _GIVEN)
