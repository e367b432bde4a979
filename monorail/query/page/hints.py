"""What the page offers before anything is typed: names, ways to group samples, and an example."""

import re
from collections import Counter

from monorail.query.engine import answer
from monorail.query.language import Query
from monorail.query.page.view import spread
from monorail.query.store import Compilation

_NAMES_OFFERED, _GROUPS_OFFERED = 12, 100
_SAMPLES_LOOKED_AT, _BLOCKS_LOOKED_AT = 500, 40
_MAX_VALUES, _MAX_VALUE_LENGTH = 40, 80
_GENE_NAME = re.compile(r'gene_name "([^"]+)"')


def names_starting(compilation: Compilation, prefix: str) -> list[str]:
    key = prefix.strip().casefold()
    found = compilation.select(
        "SELECT min(name) FROM genes WHERE key >= ? AND key < ? GROUP BY key ORDER BY key LIMIT ?",
        *(key, key + "\U0010ffff", _NAMES_OFFERED),
    )
    return [name for (name,) in found]


def categories(compilation: Compilation) -> dict[str, list[str]]:
    """Find the text fields that have few distinct values, and list those, commonest first."""
    positions = spread(list(range(len(compilation.rail_ids))), _SAMPLES_LOOKED_AT)
    rows = [cells.split("\t") for cells in compilation.sample_cells(positions)]
    found = {}
    for at, field in enumerate(compilation.fields[1:]):
        seen = Counter(row[at] for row in rows if _can_be_typed(row[at]))
        if field.type == "t" and 1 < len(seen) <= _MAX_VALUES and max(seen.values()) > 1:
            found[field.name] = [value for value, _ in seen.most_common()]
    return found


def _can_be_typed(value: str) -> bool:
    return value not in ("", "NA") and "," not in value and len(value) <= _MAX_VALUE_LENGTH


def group_names(compilation: Compilation) -> list[str]:
    found = compilation.select("SELECT name FROM groups ORDER BY key LIMIT ?", _GROUPS_OFFERED)
    return [name for (name,) in found if " " not in name]


def example(compilation: Compilation) -> str | None:
    """Suggest a first view: the gene of a well-supported junction, or else the region around it."""
    blocks = map(compilation.block, spread(compilation.all_blocks("junctions"), _BLOCKS_LOOKED_AT))
    block = max(blocks, key=lambda block: block.rows["coverage_sum"].max(), default=None)
    if block is None:
        return None
    best = block.rows[block.rows["coverage_sum"].argmax()]
    start, end = int(best["start"]), int(best["end"])
    query = Query("annotations", (f"{block.contig}:{start}-{end}",), fields=("attributes",))
    genes = Counter(_GENE_NAME.findall(b"".join(answer(compilation, query).chunks).decode()))
    if genes:
        return str(genes.most_common(1)[0][0])
    margin = 2 * (end - start + 1)
    return f"{block.contig}:{max(1, start - margin)}-{end + margin}"
