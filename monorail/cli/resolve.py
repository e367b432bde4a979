"""`monorail resolve`: write a sheet of the runs that accessions stand for."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from monorail.cli.check import utf8_stdout

logger = logging.getLogger(__name__)
app = typer.Typer(add_completion=False)


@app.command()
def resolve(
    accessions: Annotated[
        list[str],
        typer.Argument(
            metavar="ACCESSION...",
            help="Runs, experiments, samples, studies, BioProjects, GEO series, or sheets of them.",
        ),
    ],
    organism: Annotated[
        str | None, typer.Option(help="Leave out other organisms: human, mouse, 'Danio rerio'...")
    ] = None,
    include_all: Annotated[
        bool, typer.Option("--include-all", help="Leave out no run, whatever its kind.")
    ] = False,
    to: Annotated[
        Path | None,
        typer.Option(metavar="FILE", dir_okay=False, help="Write here, not to standard output."),
    ] = None,
) -> None:
    """Write a sheet of an accession's runs, to look over. Fetches no reads."""
    from rich.filesize import decimal

    from monorail.sources.inputs import gather_runs
    from monorail.sources.sheet import write_sheet
    from monorail.system.atomic import replacing_file

    if to and any(to.resolve() == Path(argument).resolve() for argument in accessions):
        raise typer.BadParameter("it would replace a sheet that is being read", param_hint="--to")
    gathered = gather_runs(accessions, organism=organism, include_all=include_all)
    if to:
        with replacing_file(to) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
            write_sheet(gathered.runs, stream)
    else:
        with utf8_stdout() as stdout:
            write_sheet(gathered.runs, stdout, hide_secrets=True)
    for line in gathered.describe_left_out():
        logger.warning("%s", line)
    if gathered.left_out:
        logger.info("Left out: %d. --include-all keeps them.", len(gathered.left_out))
    sizes = [run.download_size for run in gathered.runs]
    unknown = f", and {sizes.count(None):,} of the runs of unknown size" if None in sizes else ""
    total = decimal(sum(filter(None, sizes)))
    logger.info("Runs: %s. To download: %s%s.", f"{len(sizes):,}", total, unknown)
