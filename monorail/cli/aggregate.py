"""`monorail aggregate`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from monorail.errors import InputError

app = typer.Typer(add_completion=False)
log = logging.getLogger(__name__)


@app.command()
def aggregate(
    out: Annotated[Path, typer.Argument(help="An output folder with finished runs.")],
    sheet: Annotated[
        list[Path] | None,
        typer.Option(help="Aggregate only the runs that it names, from now on. May be repeated."),
    ] = None,
    every_run: Annotated[
        bool, typer.Option("--all", help="Undo --sheet: aggregate every finished run.")
    ] = False,
    only_study: Annotated[
        str | None,
        typer.Option(
            help="Write this study and no index. Many may run at once; finish without the option."
        ),
    ] = None,
    cores: Annotated[
        int | None, typer.Option(min=1, help="Cores to use.", show_default="all")
    ] = None,
) -> None:
    """Put the finished runs together, in OUT/recount3 and OUT/report.html."""
    from monorail.store.names import require_safe_name
    from monorail.store.output_tree import OutputTree
    from monorail.store.study_notes import require_selected
    from monorail.studies.recount3 import tree
    from monorail.studies.requantify.matrices import update_added
    from monorail.system.allocator import reuse_freed_memory
    from monorail.system.parallel import available_cores

    if bool(sheet) + every_run + (only_study is not None) > 1:
        raise InputError("Give only one of --sheet, --all and --only-study.")
    no_runs = InputError.at(
        out, "holds no finished runs", "Name the --out folder of monorail run or monorail sample"
    )
    if not (out / "runs").is_dir():
        raise no_runs
    reuse_freed_memory()
    output, threads = OutputTree(out), cores or available_cores()
    if only_study is not None:
        if not any(output.finished_runs(require_safe_name(only_study, "a study name"))):
            raise InputError.at(out, f"has no finished run of {only_study}", "Check the name")
        require_selected(output, only_study)
        tree.renew_study(output, only_study, threads=threads, follow_up=update_added)
        return
    from monorail.studies.stage import Update
    from monorail.studies.stages import finalize

    if sheet or every_run:
        from monorail.sources.selection import select_all, select_runs

        select_runs(output, sheet) if sheet else select_all(output)
    result = finalize(output, Update(threads))
    if not result.runs and not result.removed:
        for study in output.studies():
            require_selected(output, study)
        raise no_runs
    log.info(
        "Studies: %d written, %d up to date, %d removed. Runs: %d.",
        len(result.written),
        len(result.unchanged),
        len(result.removed),
        result.runs,
    )
    print(output.recount3)
