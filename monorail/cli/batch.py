"""`monorail batch`: the workflow's job for many small runs."""

import json
from pathlib import Path
from typing import Annotated

import typer

from monorail.cli.fetch import Derive, SignedIn
from monorail.errors import MonorailError

app = typer.Typer(add_completion=False)


@app.command()
def batch(
    runs: Annotated[
        Path, typer.Argument(exists=True, dir_okay=False, help="The workflow's list of runs.")
    ],
    reference: Annotated[Path, typer.Option(help="A folder made by `monorail reference build`.")],
    out: Annotated[Path, typer.Option(help="The output folder.")],
    options: Annotated[str, typer.Option(help="The workflow's `options`, as JSON.")] = "{}",
    cores: Annotated[int, typer.Option(min=1)] = 1,
    at_once: Annotated[int, typer.Option(min=1, help="Runs side by side.")] = 1,
    scratch: Annotated[Path | None, typer.Option(help="For temporary files.")] = None,
    fetch: Annotated[bool, typer.Option("--fetch", help="Only download the reads.")] = False,
    fetched: Annotated[
        bool, typer.Option("--fetched", help="Leave out the runs that --fetch did not get.")
    ] = False,
    lenient: Annotated[
        bool, typer.Option("--lenient/--strict", help="Exit with 0 even if some runs fail.")
    ] = False,
    signed_in: SignedIn = None,
    derive: Derive = None,
) -> None:
    """Work through a batch of small runs. `monorail run` does this itself."""
    from monorail.reference.folder import Reference
    from monorail.store.output_tree import OutputTree
    from monorail.studies.derived_sources import recipe_for
    from monorail.summarize.options import RunOptions
    from monorail.workflow.jobs.batch import BatchJob

    chosen = RunOptions.from_config(json.loads(options))
    recipe = recipe_for(OutputTree(out), Reference.open(reference, chosen.aligner), chosen, derive)
    job = BatchJob(runs, recipe, signed_in or ())
    if fetch:
        failed = job.fetch()
    else:
        failed = job.summarize(cores=cores, at_once=at_once, scratch=scratch, fetched_only=fetched)
    if failed and not lenient:
        names = ", ".join(task.name for task in failed)
        raise MonorailError(f"These runs failed, and each has its own log: {names}.")
