"""Select among finished runs with a sheet that needs only their names."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from monorail.errors import InputError, some_of
from monorail.formats.tables import Layout, Problems, open_table
from monorail.sources.columns import Columns, is_list_heading
from monorail.store.output_tree import OutputTree
from monorail.store.study_notes import leave_out

log = logging.getLogger(__name__)

_SHEET = Layout(lambda cells: any(map(is_list_heading, cells)))
_LIST = Layout(lambda cells: sum(map(bool, cells)) == 1, has_header=False)


class _NamedRun(NamedTuple):
    line: int
    study: str  # empty if the sheet gives none
    run: str


def select_runs(out: OutputTree, sheets: Sequence[Path]) -> None:
    """Leave the finished runs that no sheet names out of the results, until selected again."""
    finished = {study: [f.path.name for f in out.finished_runs(study)] for study in out.studies()}
    namesakes = defaultdict(list)
    for study, runs in finished.items():
        for run in runs:
            namesakes[run.casefold()].append((study, run))
    chosen, problems = set(), Problems()
    absent: dict[str, None] = {}
    for sheet in sheets:
        for line, study, run in _named_runs(sheet, problems):
            found = namesakes.get(run.casefold(), [])
            found = [pair for pair in found if study.casefold() in ("", pair[0].casefold())]
            if len(found) > 1:
                problem = f"{run} is in {some_of([study for study, _ in found])}"
                problems.add(sheet, line, problem, "Say which in a study column")
            elif not found:
                absent[f"{study}/{run}" if study else run] = None
            chosen.update(found)
    problems.raise_if_any()
    if not chosen:
        raise InputError.at(sheets[0], f"names no finished run of {out.root}", "Check the names")
    if absent:
        log.warning("In the sheet, but not among the finished runs: %s.", some_of(absent))
    for study, runs in finished.items():
        leave_out(out, study, [run for run in runs if (study, run) not in chosen])


def select_all(out: OutputTree) -> None:
    for study in out.studies():
        leave_out(out, study, [])


def _named_runs(sheet: Path, problems: Problems) -> Iterator[_NamedRun]:
    """Yield the run that each row of the sheet names."""
    table = open_table(sheet, [_SHEET, _LIST], problems)
    if table is None:
        raise InputError.at(sheet, "has no run column", "Add one, or list one name on each line")
    roles = Columns.of(sheet, table, problems).roles
    names = [roles[role] for role in ("run", "run_accession", "accession") if role in roles] or [0]
    for line, cells in table.rows:
        if table.layout is _LIST and any(cells[1:]):
            problems.add(sheet, line, "has several names", "Add a header with a run column")
        elif run := next(filter(None, (cells[at] for at in names)), ""):
            yield _NamedRun(line, cells[roles["study"]] if "study" in roles else "", run)
        else:
            problems.add(sheet, line, "names no run", "Fill in the name, or remove the row")
