"""`monorail verify`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from monorail.errors import MonorailError

app = typer.Typer(add_completion=False)
log = logging.getLogger(__name__)


@app.command()
def verify(
    out: Annotated[Path, typer.Argument(help="An output folder. It is only read.")],
    study: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this study; repeat for more.", show_default="all"),
    ] = None,
    sample_runs: Annotated[
        int, typer.Option(min=0, help="Runs of each study to compare with their bigWigs.")
    ] = 3,
    sample_rows: Annotated[
        int, typer.Option(min=0, help="Rows of each matrix to compare with the bigWigs.")
    ] = 200,
    seed: Annotated[int, typer.Option(help="Another number takes another sample.")] = 0,
    cores: Annotated[
        int | None, typer.Option(min=1, help="Cores to use.", show_default="all")
    ] = None,
) -> None:
    """Check an output folder. Prints each damaged or missing file, with a remedy."""
    from monorail.store.output_tree import OutputTree
    from monorail.studies.verify import command
    from monorail.studies.verify.findings import Findings
    from monorail.studies.verify.matrices import Sampling
    from monorail.system.parallel import available_cores

    # Each line is one write, so that lines from different threads do not mix.
    findings = Findings(lambda line: print(f"{line}\n", end="", flush=True))
    checked = command.verify(
        OutputTree(out),
        findings,
        studies=study or (),
        sampling=Sampling(sample_runs, sample_rows, seed),
        threads=cores or available_cores(),
    )
    scope = f"Studies: {checked.studies:,}. Runs: {checked.runs:,}."
    if count := len(findings.by_path):
        raise MonorailError(f"files that are damaged, missing or out of date: {count:,}. {scope}")
    log.info("Nothing is wrong. %s", scope)
