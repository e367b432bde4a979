"""`monorail index`."""

from pathlib import Path
from typing import Annotated

import typer

from monorail.errors import InputError

app = typer.Typer(add_completion=False)


@app.command()
def index(
    out: Annotated[Path, typer.Argument(help="An output folder.")],
    name: Annotated[
        str, typer.Option("--name", metavar="NAME", help="The compilation's name in URLs.")
    ],
    annotation: Annotated[
        str | None,
        typer.Option(
            metavar="CODE",
            help="Whose gene and exon sums to hold.",
            show_default="as before, or the reference's first",
        ),
    ] = None,
    group_by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIELD",
            help="Make each value of a metadata field a group for sids. Repeatable.",
            show_default="as before, and always study",
        ),
    ] = None,
    source: Annotated[
        Path | None,
        typer.Option(
            "--from", metavar="DIR", help="Load Snaptron's junctions.bgz and samples.tsv instead."
        ),
    ] = None,
    gtf: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --from: gene names and transcripts.")
    ] = None,
    to: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also write junctions.bgz, its index and samples.tsv."),
    ] = None,
) -> None:
    """Make all studies searchable by `monorail query` and `monorail serve`. Prints the files."""
    if gtf and not source:
        raise InputError("--gtf goes with --from. For this folder's studies, use --annotation.")
    if source and annotation:
        raise InputError("--annotation does not go with --from. For gene names, use --gtf.")
    if source and to and source.resolve() == to.resolve():
        raise InputError("--to would overwrite the files of --from. Choose another folder.")

    from monorail.query.build.from_snaptron import load_snaptron
    from monorail.query.build.from_tree import index_output
    from monorail.query.build.to_snaptron import write_snaptron
    from monorail.store.output_tree import OutputTree

    if source:
        path = load_snaptron(out, name, source, gtf=gtf, group_by=group_by or None)
    else:
        path = index_output(OutputTree(out), name, annotation=annotation, group_by=group_by or None)
    print(path, *(write_snaptron(path, to) if to else ()), sep="\n")
