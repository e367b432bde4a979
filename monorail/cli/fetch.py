"""`monorail fetch`: download one run's reads ahead of `monorail sample`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from monorail.sources.credentials import export_key_files, with_secrets
from monorail.sources.run_source import RunSource

app = typer.Typer(add_completion=False)

_ACCESS, PROGRAMS = "For controlled data", "For programs"
_SOURCE_HELP = "Where the reads are, as JSON, or - to read that from standard input."

GdcToken = Annotated[
    Path | None, typer.Option(help="The file of a GDC token.", rich_help_panel=_ACCESS)
]
DbgapKey = Annotated[
    Path | None, typer.Option(help="A dbGaP repository key (.ngc).", rich_help_panel=_ACCESS)
]
SourceJson = Annotated[str | None, typer.Option(help=_SOURCE_HELP, rich_help_panel=PROGRAMS)]
SignedIn = Annotated[
    list[Path] | None,
    typer.Option(help="A sheet with the source's URLs in full.", rich_help_panel=PROGRAMS),
]
Derive = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Work in this derived source of OUT.", hidden=True),
]


@app.command()
def fetch(
    run: Annotated[str, typer.Argument(help="The run's name.")],
    study: Annotated[str, typer.Option(help="The study that it belongs to.")],
    out: Annotated[Path, typer.Option(help="The output folder.")],
    run_source: Annotated[str, typer.Option(help=_SOURCE_HELP)],
    signed_in: SignedIn = None,
    gdc_token: GdcToken = None,
    dbgap_key: DbgapKey = None,
) -> None:
    """Download one run's reads for a later `monorail sample`."""
    from monorail.sources.fetch import FetchFolder
    from monorail.store.output_tree import OutputTree

    export_key_files(gdc_token=gdc_token, dbgap_key=dbgap_key)
    source = parse_source(run_source, run, signed_in)
    print(*FetchFolder(OutputTree(out), study, run).fetch_ahead(source).files, sep="\n")


def parse_source(text: str, run: str, sheets: list[Path] | None) -> RunSource:
    source = RunSource.from_json(sys.stdin.read() if text == "-" else text)
    return with_secrets(source, run, sheets or [])
