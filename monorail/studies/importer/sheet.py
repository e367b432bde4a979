"""Read a sheet that describes imported runs. Unlike a sample sheet, it need not name any reads."""

from dataclasses import dataclass
from pathlib import Path

from monorail.errors import InputError
from monorail.formats.tables import Layout, Problems, open_table
from monorail.sources.columns import Columns, names_runs
from monorail.store.names import NAME_RULE, is_safe_name


@dataclass(frozen=True)
class Description:
    study: str  # "" where the sheet has none
    metadata: dict[str, str]


def read_descriptions(path: Path) -> dict[str, list[Description]]:
    """Read the rows, keyed by run name in upper case.

    A name has one for each study that uses it.
    """
    problems = Problems()
    table = open_table(path, [Layout(names_runs)], problems)
    columns = Columns.of(path, table, problems) if table else None
    if not table or not columns or "run" not in columns.roles:
        problem = "has no header with a column named run"
        raise InputError.at(path, problem, "Give it that, and a column for each thing known")
    descriptions: dict[str, list[Description]] = {}
    for line, cells in table.rows:
        run = cells[columns.roles["run"]]
        study = cells[columns.roles["study"]] if "study" in columns.roles else ""
        row = Description(study, {name: cells[at] for name, at in columns.metadata.items()})
        earlier = descriptions.setdefault(run.upper(), [])
        if not run:
            problems.add(path, line, "the run has no name", "Fill it in on every row")
        elif study and not is_safe_name(study):
            problems.add(path, line, f"{study[:200]!r} cannot be the name of a study", NAME_RULE)
        elif all(other.study != study for other in earlier):
            earlier.append(row)
        elif row not in earlier:
            problems.add(path, line, f"{run[:200]!r} has another row above", "Keep one of them")
    problems.raise_if_any()
    return descriptions
