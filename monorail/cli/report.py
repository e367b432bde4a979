"""`monorail report`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from monorail.errors import InputError
from monorail.store.names import require_safe_name

app = typer.Typer(add_completion=False)


@app.command()
def report(
    out: Annotated[Path, typer.Argument(help="An output folder.")],
    study: Annotated[
        list[str] | None, typer.Option(help="Show only this study's runs. Can be repeated.")
    ] = None,
    assembly: Annotated[
        str | None,
        typer.Option(help="The genome's name in UCSC and IGV, such as hg38. It is remembered."),
    ] = None,
    email: Annotated[
        str | None, typer.Option(help="The track hub's contact address. It is remembered.")
    ] = None,
    forget_failures: Annotated[
        bool, typer.Option("--forget-failures", help="Stop listing the runs that have failed.")
    ] = False,
) -> None:
    """Write the QC report, the files for MultiQC, a track hub and an IGV session."""
    from monorail.store.output_tree import OutputTree
    from monorail.studies.report.publish import REPORT, rewrite_reports

    output = OutputTree(out)
    if not (out / "runs").is_dir() and not (out / REPORT).is_file():
        remedy = "Name the --out folder of monorail run or monorail sample"
        raise InputError.at(out, "holds no runs", remedy)
    for name in study or ():
        if not next(output.finished_runs(require_safe_name(name, "a study's name")), None):
            remedy = "Name one of the folders in it"
            raise InputError.at(out / "runs", f"holds no finished run of {name!r}", remedy)
    if assembly is not None:
        require_safe_name(assembly, "an assembly's name")
    if email is not None and not re.fullmatch(r"[\w.+'-]+@[\w.-]+", email):
        raise InputError(f"{email!r} is not an email address. Give one like name@example.org.")
    print(
        rewrite_reports(
            output,
            studies=study or (),
            assembly=assembly,
            email=email,
            forget_failures=forget_failures,
        )
    )
