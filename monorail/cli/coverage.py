"""`monorail coverage`: Megadepth's command line, on monorail's core."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from monorail.coverage.options import DEFAULT_FILTER_OUT, Operation, ReadFilter, Reports, Request
from monorail.errors import InputError

app = typer.Typer(add_completion=False)

_DEPTH, _REGIONS, _READS = "Coverage", "Regions", "Which reads count"
_RECORDS, _ALTS, _WHERE = "From the records", "Non-reference bases", "Where results go"


def _option(name: str, panel: str, text: str, **more: Any) -> Any:
    return typer.Option(f"--{name}", help=text, rich_help_panel=panel, **more)


def _ignored(name: str) -> Any:
    """Declare one of Megadepth's tuning flags, which is accepted and has no effect."""
    return typer.Option(f"--{name}", hidden=True)


@app.command()
def coverage(
    context: typer.Context,
    file: Annotated[
        str,
        typer.Argument(
            help="BAM, SAM, CRAM or bigWig: a path, an HTTP URL, or - for standard input. "
            "Or a .txt file that lists bigWigs."
        ),
    ],
    auc: Annotated[bool, _option("auc", _DEPTH, "Coverage summed over all bases.")] = False,
    bigwig: Annotated[bool, _option("bigwig", _DEPTH, "Write PREFIX.all.bw.")] = False,
    coverage: Annotated[bool, _option("coverage", _DEPTH, "Coverage as bedGraph.")] = False,
    annotation: Annotated[
        str | None,
        _option("annotation", _REGIONS, "A BED file, or a window size.", metavar="BED|SIZE"),
    ] = None,
    op: Annotated[Operation, _option("op", _REGIONS, "The value of a region.")] = "sum",
    sums_only: Annotated[bool, _option("sums-only", _REGIONS, "No coordinates.")] = False,
    keep_order: Annotated[
        bool, _option("keep-order", _REGIONS, "Contigs in FILE's order, not the BED file's.")
    ] = False,
    min_unique_qual: Annotated[
        int | None,
        _option("min-unique-qual", _READS, "Also give results for MAPQ >= this.", min=0, max=255),
    ] = None,
    double_count: Annotated[
        bool, _option("double-count", _READS, "Count both mates where they overlap.")
    ] = False,
    filter_in: Annotated[
        int, _option("filter-in", _READS, "Keep records with any of these flags.", min=0, max=65535)
    ] = 0,
    filter_out: Annotated[
        int, _option("filter-out", _READS, "Skip records with any of these.", min=0, max=65535)
    ] = DEFAULT_FILTER_OUT,
    fasta: Annotated[Path | None, _option("fasta", _READS, "The genome of a CRAM file.")] = None,
    frag_dist: Annotated[bool, _option("frag-dist", _RECORDS, "Fragment lengths.")] = False,
    junctions: Annotated[
        bool, _option("junctions", _RECORDS, "Fragments with two or more junctions.")
    ] = False,
    all_junctions: Annotated[
        bool, _option("all-junctions", _RECORDS, "Every junction of every read.")
    ] = False,
    read_ends: Annotated[bool, _option("read-ends", _RECORDS, "Starts and ends per base.")] = False,
    num_bases: Annotated[bool, _option("num-bases", _RECORDS, "Total aligned bases.")] = False,
    head: Annotated[bool, _option("head", _RECORDS, "The contigs, with their numbers.")] = False,
    ends: Annotated[bool, _option("ends", _RECORDS, "Each read's name and end.")] = False,
    alts: Annotated[bool, _option("alts", _ALTS, "Mismatches and indels.")] = False,
    include_softclip: Annotated[bool, _option("include-softclip", _ALTS, "And clips.")] = False,
    only_polya: Annotated[bool, _option("only-polya", _ALTS, "Only clips of A or T.")] = False,
    include_n: Annotated[bool, _option("include-n", _ALTS, "And mismatches to N.")] = False,
    print_qual: Annotated[bool, _option("print-qual", _ALTS, "And base qualities.")] = False,
    require_mdz: Annotated[bool, _option("require-mdz", _ALTS, "Insist on MD tags.")] = False,
    prefix: Annotated[
        str | None, _option("prefix", _WHERE, "Starts each file's name.", show_default="FILE")
    ] = None,
    gzip: Annotated[bool, _option("gzip", _WHERE, "Tables go to bgzipped files.")] = False,
    no_auc_stdout: Annotated[bool, _option("no-auc-stdout", _WHERE, "To PREFIX.auc.tsv.")] = False,
    no_annotation_stdout: Annotated[
        bool, _option("no-annotation-stdout", _WHERE, "To PREFIX.annotation.tsv.")
    ] = False,
    no_coverage_stdout: Annotated[
        bool, _option("no-coverage-stdout", _WHERE, "To PREFIX.coverage.tsv.")
    ] = False,
    add_chr_prefix: Annotated[
        Literal["human", "mouse"] | None, _option("add-chr-prefix", _WHERE, "Rename 1 to chr1.")
    ] = None,
    threads: Annotated[int | None, typer.Option(min=0, show_default="all cores")] = None,
    test_polya: Annotated[bool, typer.Option("--test-polya", hidden=True)] = False,
    longreads: Annotated[bool, typer.Option("--longreads", "--long-reads", hidden=True)] = False,
    no_index: Annotated[bool, _ignored("no-index")] = False,
    unsorted: Annotated[bool, _ignored("unsorted")] = False,
    delta: Annotated[bool, _ignored("delta")] = False,
    distance: Annotated[int, _ignored("distance")] = 0,
    bwbuffer: Annotated[int, _ignored("bwbuffer")] = 0,
) -> None:
    """Coverage, region sums, junctions and more from one file. Takes Megadepth's flags."""
    from monorail.coverage.command import run_coverage
    from monorail.formats.locations import file_name
    from monorail.system.parallel import available_cores
    from monorail.system.urls import is_url

    def gather(group: Any, **settled: Any) -> Any:
        """Build the dataclass `group`, taking each field that is not in `settled` from its flag."""
        names = {field.name for field in fields(group)} - settled.keys()
        return group(**{name: context.params[name] for name in names}, **settled)

    default_prefix = "stdin" if file == "-" else file_name(file) if is_url(file) else file
    request = gather(
        Request,
        prefix=prefix or default_prefix,
        threads=available_cores() if threads is None else max(1, threads),
        annotation=_bed_or_window_size(annotation),
        reads=gather(ReadFilter, fasta=fasta),
        reports=gather(Reports),
    )
    run_coverage(file, request)


def _bed_or_window_size(annotation: str | None) -> Path | int | None:
    if annotation is None:
        return None
    if not annotation.isdecimal() or Path(annotation).exists():
        return Path(annotation)
    if not 0 < int(annotation) < 2**32:
        raise InputError(f"--annotation {annotation}: give a window size from 1 to {2**32 - 1:,}.")
    return int(annotation)
