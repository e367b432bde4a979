"""`monorail evaluate`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

app = typer.Typer(add_completion=False)


@app.command()
def evaluate(
    simulation: Annotated[Path, Argument(help="A folder made by `monorail simulate`.")],
    bam: Annotated[
        list[str],
        Option(
            metavar="NAME=PATH",
            help="An aligner's BAM, SAM or CRAM: a file, a folder of them, a pattern with {run}, "
            "or an output folder made with --keep-bam. Repeat for more aligners or files.",
        ),
    ],
    out: Annotated[Path, Option(help="The folder for tables and plots.", file_okay=False)],
    run: Annotated[
        list[str] | None, Option(help="Score only this run. Repeat for more.", show_default="all")
    ] = None,
    reference: Annotated[
        Path | None, Option(help="The reference that the reads were drawn from, for gene sums.")
    ] = None,
    fasta: Annotated[
        Path | None, Option(help="The genome of CRAM files, if it is not the simulation's.")
    ] = None,
) -> None:
    """Score alignments against a simulation's truth. Prints each aligner's mean scores."""
    from monorail.evaluate.command import evaluate_simulation
    from monorail.evaluate.tables import as_tsv, headline

    evaluation = evaluate_simulation(
        simulation, bam, out, runs=run or (), reference=reference, fasta=fasta
    )
    print(as_tsv(headline(evaluation)), end="")
