"""Add a row for each sample from its study's five tables, and the groups that `sids` names."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from monorail.errors import InputError
from monorail.formats.recount3_files import one_line, split_attributes
from monorail.formats.recount3_readers import read_metadata
from monorail.query.build.studies import REMEDY
from monorail.query.language import is_id, suggestion
from monorail.query.writer import Sample, Writer
from monorail.store.output_tree import OutputTree
from monorail.store.recount3_paths import COMMON_TABLES, StudyPaths

# An archive's studies have tens of thousands of attribute names, and every sample would get a cell
# for each.
MAX_ATTRIBUTES = 500

_KEYS = ("external_id", "study")

logger = logging.getLogger(__name__)


class TreeSamples:
    """The samples of a tree, with their metadata. A sample's position is its rank by rail id."""

    def __init__(self, out: OutputTree, studies: Iterable[StudyPaths]) -> None:
        self._out = out
        self._runs: dict[str, dict[str, int]] = {}  # rail ids, by study and then by run
        self._rows: dict[int, tuple[StudyPaths, list[str], str]] = {}  # its fields' keys and cells
        self._names = {key: key for key in _KEYS}  # in their first spelling
        self._attributes: Counter[str] = Counter()  # samples with a value, by key
        self._columns = dict.fromkeys(_KEYS)
        for study in studies:
            self._add(study)
        self.rail_ids = np.array(sorted(self._rows), np.int64)
        attributes = [key for key, _ in self._attributes.most_common(MAX_ATTRIBUTES)]
        if len(attributes) < len(self._attributes):
            logger.warning(
                "Only the %d commonest sample attributes are fields of their own. The others can "
                "be searched in sample_attributes.",
                MAX_ATTRIBUTES,
            )
        self._keys = list(dict.fromkeys([*_KEYS, *sorted(attributes), *self._columns]))
        self.fields = [self._names[key] for key in self._keys]

    def _add(self, study: StudyPaths) -> None:
        columns = _joined_tables(study)
        attributes = _attributes(columns)
        rail_ids = columns.pop("rail_id")
        self._columns.update(dict.fromkeys(map(str.casefold, columns)))
        for name, cells in attributes.items():
            self._attributes[name.casefold()] += sum(map(bool, cells))
        columns |= attributes
        keys = [name.casefold() for name in columns]
        for name in columns:
            self._names.setdefault(name.casefold(), name)
        for rail_id, *cells in zip(rail_ids, *columns.values(), strict=True):
            if not is_id(rail_id) or int(rail_id) in self._rows:
                problem = f"the rail id {rail_id!r} is no number, or is another run's too"
                raise InputError.at(study.table(study.source), problem, REMEDY)
            self._rows[int(rail_id)] = study, keys, "\t".join(cells)
        self._runs[study.study] = dict(zip(columns["external_id"], map(int, rail_ids), strict=True))

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Sample]:
        for rail_id in self.rail_ids.tolist():
            study, keys, text = self._rows[rail_id]
            cells = dict(zip(keys, text.split("\t"), strict=True))
            bigwig = study.bigwig(cells["external_id"]).relative_to(self._out.root).as_posix()
            yield Sample(rail_id, [cells.get(key, "") for key in self._keys], bigwig)

    def of_rail_ids(self, study: StudyPaths, ids: Sequence[int], path: Path) -> NDArray[np.int64]:
        """Return the sample position of each column of the matrix at `path`."""
        if sorted(ids) != sorted(self._runs[study.study].values()):
            raise InputError.at(path, "its runs are not those of the study's metadata", REMEDY)
        return np.searchsorted(self.rail_ids, ids)

    def of_runs(self, study: StudyPaths, runs: Sequence[str], path: Path) -> NDArray[np.int64]:
        return self.of_rail_ids(study, [self._runs[study.study].get(r, -1) for r in runs], path)


def _joined_tables(study: StudyPaths) -> dict[str, list[str]]:
    """Join the columns of a study's tables. If a name is repeated, the first column is kept."""
    columns: dict[str, list[str]] = {}
    for path in map(study.table, (study.source, *COMMON_TABLES)):
        table = read_metadata(path)
        runs = table.column("external_id")
        if runs != columns.get("external_id", runs):
            raise InputError.at(path, "its runs are not those of the study's other tables", REMEDY)
        for at, name in enumerate(table.columns):
            columns.setdefault(name, [row[at] for row in table.rows])
    return columns


def _attributes(columns: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """Unpack the sample attributes into columns.

    An attribute that has a column's name is left out if it repeats that column, and otherwise gets
    the prefix "attribute.".
    """
    found: dict[str, tuple[str, list[str]]] = {}
    packed = columns.get("sample_attributes", [])
    for row, cell in enumerate(packed):
        for name, value in (split_attributes(cell) or {}).items():
            if (key := name.strip().casefold()) and value.strip():
                if key not in found:
                    found[key] = name.strip(), [""] * len(packed)
                found[key][1][row] = found[key][1][row] or value.strip()
    taken = {name.casefold(): cells for name, cells in columns.items()}
    attributes = {}
    for key, (name, cells) in found.items():
        if key not in taken:
            attributes[name] = cells
        elif any(a and a.lower() != b.lower() for a, b in zip(cells, taken[key], strict=True)):
            attributes[f"attribute.{name}"] = cells
    return attributes


def add_samples(
    writer: Writer,
    fields: Sequence[str],
    samples: Iterable[Sample],
    group_by: Sequence[str],
    groups: Mapping[str, Sequence[int]],
) -> None:
    """Add the samples, the given groups, and a group for each study and `group_by` value."""
    places = {name.casefold(): at for at, name in reversed(list(enumerate(fields)))}
    for name in group_by:
        if name.casefold() not in places:
            hint = suggestion(name, fields) or " Give another, or --group-by study for no other."
            raise InputError(f"The samples have no field {name!r} to group by.{hint}")
    wanted = [places[key] for key in map(str.casefold, ["study", *group_by]) if key in places]
    members: dict[int, dict[str, list[int]]] = {at: defaultdict(list) for at in wanted}

    def noted() -> Iterator[Sample]:
        for position, sample in enumerate(samples):
            for at, by_value in members.items():
                by_value[one_line(sample.cells[at]).replace(",", "_")].append(position)
            yield sample

    writer.add_samples(fields, noted())
    writer.add_groups(_named_groups(groups, {fields[at]: of for at, of in members.items()}))


def _named_groups(
    given: Mapping[str, Sequence[int]], by_field: Mapping[str, Mapping[str, list[int]]]
) -> dict[str, Sequence[int]]:
    """Name the groups.

    Each is called FIELD:VALUE, and also VALUE if that is unambiguous. Case is ignored.
    """
    groups = {name.casefold(): (name, samples) for name, samples in given.items()}
    meanings: dict[str, dict[str, str]] = defaultdict(dict)  # by value, the full names' keys
    for field, by_value in by_field.items():
        for value in filter(None, by_value):
            key = f"{field}:{value}".casefold()
            name, others = groups.get(key, (f"{field}:{value}", []))
            if key in meanings[value.casefold()]:
                logger.warning("The group %s also has the samples of %r.", name, value)
            groups[key] = name, sorted({*others, *by_value[value]})
            meanings[value.casefold()].setdefault(key, value)
    for short, full_names in meanings.items():
        key, value = next(iter(full_names.items()))
        if not is_id(short) and (len(full_names) == 1 or key.startswith("study:")):
            groups.setdefault(short, (value, groups[key][1]))
    return dict(groups.values())
