"""`monorail import`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from monorail.errors import MonorailError

app = typer.Typer(add_completion=False)
log = logging.getLogger(__name__)


@app.command()
def import_(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="FOLDER...", help="The original's output, searched at any depth."),
    ],
    reference: Annotated[
        Path, typer.Option(metavar="REF", help="Built from the genome that the original used.")
    ],
    out: Annotated[Path, typer.Option("--out", metavar="OUT", help="The output folder.")],
    sheet: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of runs, with their study or metadata."),
    ] = None,
    study: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Put all in this study.", show_default="as named"),
    ] = None,
    source: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The recount3 data source.", show_default="sra"),
    ] = None,
    counts: Annotated[
        str | None,
        typer.Option(
            metavar="CODE",
            help="Keep the genes' read counts, which were made with this annotation.",
        ),
    ] = None,
    cores: Annotated[
        int | None, typer.Option(min=1, help="Cores to use.", show_default="all")
    ] = None,
) -> None:
    """Make run folders from the original Monorail's output, without aligning again."""
    from monorail.reference.folder import Reference
    from monorail.store.output_tree import OutputTree
    from monorail.studies.importer.command import import_runs
    from monorail.system.parallel import available_cores

    result = import_runs(
        folders,
        Reference.open(reference),
        OutputTree(out),
        sheet=sheet,
        study=study,
        source=source,
        counted_code=counts,
        threads=cores or available_cores(),
    )
    summary = "Runs: %d imported, %d up to date, %d failed."
    log.info(summary, result.imported, result.unchanged, len(result.failures))
    if result.imported or result.unchanged:
        log.info("Next: monorail aggregate %s", out)
        print(out / "runs")
    if result.failures:
        raise MonorailError("\n  ".join(["these were not imported:", *result.failures]))
