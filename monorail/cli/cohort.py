"""`monorail cohort`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from monorail.errors import InputError
from monorail.studies.cohort.settings import DEFAULTS, CohortSettings

app = typer.Typer(add_completion=False)
log = logging.getLogger(__name__)


@app.command()
def cohort(
    out: Annotated[Path, typer.Argument(help="An output folder with finished runs.")],
    study: Annotated[
        list[str] | None, typer.Option(help="A study. May be repeated.", show_default="all")
    ] = None,
    min_percent: Annotated[
        float, typer.Option(help="Keep a junction that at least this percentage of runs have.")
    ] = DEFAULTS.min_percent,
    min_reads: Annotated[
        int, typer.Option(help="Also keep one with at least this many reads in one run.")
    ] = DEFAULTS.min_reads,
    library_size: Annotated[
        int, typer.Option(help="Scale each run's coverage to this many reads of 100 bases.")
    ] = DEFAULTS.library_size,
    cutoff: Annotated[
        float, typer.Option(help="A region is expressed where the scaled mean is above this.")
    ] = DEFAULTS.cutoff,
    annotation: Annotated[
        str | None,
        typer.Option(metavar="CODE", help="What regions are classed by.", show_default="the first"),
    ] = None,
    cores: Annotated[
        int | None, typer.Option(min=1, help="Cores to use.", show_default="all")
    ] = None,
) -> None:
    """Write each study's junctions, mean and median coverage, expressed regions and indels."""
    settings = CohortSettings(min_percent, min_reads, library_size, cutoff, annotation)

    from monorail.store.output_tree import OutputTree
    from monorail.studies.cohort.record import cohort_folder
    from monorail.studies.cohort.study import write_cohorts
    from monorail.system.parallel import available_cores

    output = OutputTree(out)
    result = write_cohorts(output, settings, study or (), cores or available_cores())
    if not result.written and not result.unchanged:
        remedy = "Name the --out folder of monorail run or monorail sample"
        raise InputError.at(out, "holds no finished runs", remedy)
    log.info("Studies: %d written, %d up to date.", len(result.written), len(result.unchanged))
    for name in sorted(result.written + result.unchanged):
        print(cohort_folder(output, name))
