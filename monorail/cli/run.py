"""`monorail run`: take sample sheets and accessions through to a recount3 tree."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from monorail.cli.fetch import DbgapKey, GdcToken
from monorail.cli.reference import GivenJunctions, RenewJunctions, require_one_origin
from monorail.cli.run_options import with_run_options
from monorail.errors import InputError
from monorail.sources.credentials import export_key_files
from monorail.summarize.options import RunOptions

logger = logging.getLogger(__name__)
app = typer.Typer(add_completion=False)


class _WithSnakemakeArguments(TyperCommand):
    """Keeps what follows `--` apart from the sheets."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        end = args.index("--") if "--" in args else len(args)
        ctx.meta["snakemake_arguments"] = args[end + 1 :]
        return super().parse_args(ctx, args[:end])


@app.command(cls=_WithSnakemakeArguments)
@with_run_options
def run(
    context: typer.Context,
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="SHEET|ACCESSION...",
            help="Tables of run, study, fastq_1 and fastq_2, or accessions such as SRP033351.",
        ),
    ],
    reference: Annotated[Path, typer.Option(help="A folder from `monorail reference build`.")],
    out: Annotated[Path, typer.Option(help="The folder for results, new or used before.")],
    cores: Annotated[
        int | None, typer.Option(min=1, help="Cores to use.", show_default="all")
    ] = None,
    source: Annotated[str, typer.Option(help="The recount3 data source's name.")] = "sra",
    *,
    options: RunOptions,
    cohort: Annotated[
        bool, typer.Option("--cohort", help="Then align again, with the junctions of all runs.")
    ] = False,
    junctions: GivenJunctions = None,
    renew_junctions: RenewJunctions = False,
    include_all: Annotated[
        bool,
        typer.Option("--include-all", help="Keep runs of other organisms and library kinds."),
    ] = False,
    gdc_token: GdcToken = None,
    dbgap_key: DbgapKey = None,
) -> None:
    """Take sheets or accessions all the way to matrices.

    Repeat the command to resume. Arguments after `--` go to Snakemake, as in `-- --dry-run`.
    """
    from monorail.workflow.driver import run_workflow
    from monorail.workflow.second_pass import CohortOptions

    if (junctions or renew_junctions) and not cohort:
        raise InputError("--junctions and --renew-junctions go with --cohort.")
    require_one_origin(junctions, renew_junctions)
    export_key_files(gdc_token=gdc_token, dbgap_key=dbgap_key)
    result = run_workflow(
        inputs,
        reference,
        out,
        cores=cores,
        source=source,
        options=options,
        include_all=include_all,
        cohort=CohortOptions(junctions, renew_junctions) if cohort else None,
        snakemake_arguments=context.meta["snakemake_arguments"],
    )
    if result.dry_run:
        return
    if result.summarized or result.already_done:
        logger.info("Runs: %d summarized, %d already done.", result.summarized, result.already_done)
        print(f"Results are in {out}")
        print(f"  {out / 'report.html'}  what needs attention, and QC")
        print(f"  {out / 'recount3'}     matrices and metadata, for recount3 clients")
        print(f"  {out / 'runs'}         each run's coverage, junctions and QC", flush=True)
    if second := result.second_pass:
        logger.info(
            "Second pass: %d done, %d already done.", second.summarized, second.already_done
        )
        print(f"  {out / 'cohort'}       junctions, coverage and expressed regions across runs")
        print(f"  {out / 'second-pass'}  the second pass, laid out in the same way", flush=True)
    result.raise_if_failed()
