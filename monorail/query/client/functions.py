"""Snaptron's higher-level queries, which turn groups of junction queries into scores."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from monorail.errors import InputError
from monorail.query.client.frames import ask_frame, unpack
from monorail.query.client.questions import Question
from monorail.query.client.sources import Source
from monorail.query.language import shown, suggestion

_SKIPPING = re.compile("exclu|skip", re.IGNORECASE)
_ALL_SAMPLES = Question((("all", "1"),))

logger = logging.getLogger(__name__)


def groups_of(questions: Sequence[Question]) -> dict[str, list[int]]:
    """Return the indices of each group's questions. Those with no label form the group `all`."""
    groups: dict[str, list[int]] = {}
    for at, question in enumerate(questions):
        groups.setdefault(question.group or "all", []).append(at)
    return groups


def junctions_by_part(
    source: Source, questions: Sequence[Question], fields: Sequence[str] = ()
) -> pd.DataFrame:
    """Run the questions. The column `part` is the index of the one that found each junction."""
    numbered = [replace(q, group=str(at)).with_fields(fields) for at, q in enumerate(questions)]
    found = ask_frame(source, "junctions", numbered)
    return found.rename(columns={"Group": "part"}).astype({"part": "int64"})


def jir(source: Source, questions: Sequence[Question]) -> pd.DataFrame:
    groups = _labelled_or_single(questions)
    if len(groups) != 2:
        raise InputError(f"jir compares two groups of queries, not {len(groups)}.")
    a, b = sorted(groups)
    if a != next(iter(groups)):
        logger.warning("Groups go by name, not by row: A is %s and B is %s.", shown(a), shown(b))
    table = _sums(source, questions, {"a_count": groups[a], "b_count": groups[b]})
    score = (table["b_count"] - table["a_count"]) / (table["a_count"] + table["b_count"] + 1)
    table.insert(0, "jir", score)
    return _ranked(source, table, ["jir"])


def psi(source: Source, questions: Sequence[Question], min_count: float) -> pd.DataFrame:
    names = ("inclusion1_count", "inclusion2_count", "exclusion_count")
    table = _sums(source, questions, dict(zip(names, _cassette(questions), strict=True)))
    left, right, skipping = (table[name] for name in names)
    included = (left + right) / 2
    total = included + skipping
    table.insert(0, "total_count", total)
    is_supported = (left > 0) & (right > 0) & (total >= min_count)
    table.insert(0, "psi", (included / total).where(is_supported, -1.0))
    return _ranked(source, table, ["psi", "total_count"])


def ssc(source: Source, questions: Sequence[Question]) -> pd.DataFrame:
    shared = _shared_samples(source, questions)
    sizes = [len(samples) for samples in shared.values()]
    return pd.DataFrame({"Group": list(shared), "shared_sample_count": sizes})


def ts(source: Source, questions: Sequence[Question], field: str) -> pd.DataFrame:
    field = _field_named(source, field)

    @cache
    def rail_ids(chosen: Question) -> set[int]:
        return set(ask_frame(source, "samples", [chosen.with_fields(["rail_id"])])["rail_id"])

    shared, samples = _shared_samples(source, questions), _metadata(source)[field]
    tables = []
    for group, parts in groups_of(questions).items():
        # Use only samples that every query looks at, since the others may also have the group.
        seen = set.intersection(*(rail_ids(questions[at].of_samples()) for at in parts))
        labels = samples[samples.index.isin(seen)]
        table = pd.DataFrame({"Group": group, "present": labels.index.isin(shared[group])})
        table = table.set_index(labels.index).astype({"present": "int64"})
        table["kruskal_h"], table["kruskal_p"] = _kruskal_wallis(table["present"], labels)
        tables.append(_beside(table, labels.to_frame()))
    joined = pd.concat(tables).reset_index()
    return joined[["Group", "rail_id", "present", joined.columns[-1], "kruskal_h", "kruskal_p"]]


def _kruskal_wallis(present: pd.Series, labels: pd.Series) -> tuple[float, float]:
    from scipy.stats import kruskal

    known = labels.notna() & (labels.astype(str) != "")
    classes = [values.to_numpy() for _, values in present[known].groupby(labels[known])]
    if len(classes) < 2 or present[known].nunique() < 2:
        return np.nan, np.nan
    h, p = kruskal(*classes)
    return float(h), float(p)


def _field_named(source: Source, field: str) -> str:
    known = [name for name in source.field_types() if name != "rail_id"]
    for name in [field] if field in known else known:
        if name.casefold() == field.casefold():
            return name
    raise InputError(f"The samples have no field {shown(field)}.{suggestion(field, known)}")


def _labelled_or_single(questions: Sequence[Question]) -> dict[str, list[int]]:
    if questions[0].group:
        return groups_of(questions)
    return {str(at): [at] for at in range(len(questions))}


def _cassette(questions: Sequence[Question]) -> list[list[int]]:
    """Return the questions of the two inclusion junctions, then those of the skipping one."""
    groups = _labelled_or_single(questions)
    skipping = [name for name in groups if _SKIPPING.search(name)]
    if not skipping and len(groups) == 2:
        skipping = [name for name, parts in groups.items() if len(parts) == 1]
    elif not skipping and max(groups) == list(groups)[-1]:  # The last group also sorts last.
        skipping = [max(groups)]
    inclusion = [parts for name, parts in groups.items() if name not in skipping]
    if len(inclusion) == 1:
        inclusion = [[at] for at in inclusion[0]]
    if len(skipping) != 1 or len(inclusion) != 2:
        raise InputError(
            "psi needs a cassette exon: two queries in the group INCLUSION, and one in EXCLUSION."
        )
    return [*inclusion, groups[skipping[0]]]


def _entries(source: Source, questions: Sequence[Question]) -> pd.DataFrame:
    found = junctions_by_part(source, questions, ["snaptron_id", "samples"])
    return unpack(found.pop("samples")).join(found, on="row")


def _sums(
    source: Source, questions: Sequence[Question], columns: dict[str, list[int]]
) -> pd.DataFrame:
    """Sum reads by rail id. A junction that two queries of one column find counts once."""
    entries = _entries(source, questions)
    table = pd.DataFrame(index=pd.Index(np.unique(entries["rail_id"]), name="rail_id"))
    for name, parts in columns.items():
        own = entries[entries["part"].isin(parts)].drop_duplicates(["snaptron_id", "rail_id"])
        table[name] = own.groupby("rail_id")["count"].sum().reindex(table.index, fill_value=0)
    return table


def _shared_samples(source: Source, questions: Sequence[Question]) -> dict[str, set[int]]:
    entries = _entries(source, questions)
    seen = {part: set(ids.tolist()) for part, ids in entries.groupby("part")["rail_id"]}
    return {
        group: set.intersection(*(seen.get(at, set()) for at in parts))
        for group, parts in groups_of(questions).items()
    }


def _metadata(source: Source) -> pd.DataFrame:
    return ask_frame(source, "samples", [_ALL_SAMPLES]).iloc[:, 1:].set_index("rail_id")


def _ranked(source: Source, table: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    ranked = table.sort_values([*by, "rail_id"], ascending=[False] * len(by) + [True])
    return _beside(ranked, _metadata(source)).reset_index()


def _beside(table: pd.DataFrame, metadata: pd.DataFrame) -> pd.DataFrame:
    return table.join(metadata.rename(columns={name: f"{name}_metadata" for name in table}))
