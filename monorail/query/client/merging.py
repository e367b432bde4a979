"""Intersections and unions of junctions, across queries and across compilations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from monorail.errors import InputError
from monorail.query.client.frames import unpack
from monorail.query.client.functions import groups_of, junctions_by_part
from monorail.query.client.questions import Question
from monorail.query.client.sources import Source
from monorail.reference.contig_names import plain_spelling


def combine(
    sources: Sequence[Source], questions: Sequence[Question], *, in_every: bool
) -> pd.DataFrame:
    """Return each group's junctions that any query, or with `in_every` all queries, found."""
    names = [source.name for source in sources]
    if len(set(names)) < len(names):
        raise InputError("Compilations that are combined need different names.")
    replies = [junctions_by_part(source, questions) for source in sources]
    found = pd.concat([r.assign(source=at) for at, r in enumerate(replies)], ignore_index=True)
    groups = groups_of(questions)
    numbers = {at: number for number, parts in enumerate(groups.values()) for at in parts}
    found["group"] = found["part"].map(numbers).astype("int64")
    found["contig"] = pd.factorize(found["chromosome"].map(plain_spelling))[0]
    found["junction"] = found.groupby(["group", "contig", "start", "end", "strand"]).ngroup()
    if in_every:
        askers = np.array([len(parts) for parts in groups.values()]) * len(sources)
        finders = found.drop_duplicates(["junction", "source", "part"]).groupby("junction").size()
        found = found[finders[found["junction"]].to_numpy() == askers[found["group"]]]
    merged = found.drop_duplicates("junction").set_index("junction").sort_index()
    for name, column in _pooled(found, names).items():
        merged[name] = column.astype(found[name].dtype)
    holders = found.drop_duplicates(["junction", "source"])
    kinds = holders["source"].map({at: f",{name}:I" for at, name in enumerate(names)}).astype(str)
    table = merged[replies[0].columns[1:]].copy()
    table.insert(0, "DataSource:Type", kinds.groupby(holders["junction"]).sum().str[1:])
    if questions[0].group:
        table.insert(0, "Group", merged["group"].map(dict(enumerate(groups))).astype(str))
    return table.reset_index(drop=True)


def _pooled(found: pd.DataFrame, names: Sequence[str]) -> dict[str, pd.Series]:
    """Pool each junction's samples over the queries that found it, and recompute its statistics."""
    owners = found[["junction", "source"]].reset_index(drop=True)
    key = ["junction", "source", "rail_id"]
    entries = unpack(found["samples"]).join(owners, on="row").drop_duplicates(key).sort_values(key)
    # Two compilations can give one rail id to different samples.
    prefixes = [f",{name}/" for name in names] if len(names) > 1 else [","]
    cells = zip(*(entries[name].tolist() for name in ("source", "rail_id", "count")), strict=True)
    texts = [f"{prefixes[source]}{rail_id}:{count}" for source, rail_id, count in cells]
    counts = entries.groupby("junction")["count"]
    sizes = counts.size()
    stops = sizes.cumsum()
    packed = ["".join(texts[stop - size : stop]) for stop, size in zip(stops, sizes, strict=True)]
    return {
        "samples": pd.Series(packed, sizes.index, dtype=str),
        "samples_count": sizes,
        "coverage_sum": counts.sum(),
        "coverage_avg": counts.mean().round(3),
        "coverage_median": counts.median(),
    }
