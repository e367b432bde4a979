"""`monorail coverage`: detect the kind of file, and write the outputs that were asked for."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import IO

from monorail.coverage.alignments import scan, with_chr_prefix
from monorail.coverage.options import Reports, Request
from monorail.coverage.outputs import Outputs
from monorail.coverage.reports import open_reports
from monorail.coverage.track_outputs import TrackOutputs
from monorail.errors import InputError, MonorailError
from monorail.formats.alignment_file import SNIFFED_SIZE, alignment_format, open_alignments
from monorail.formats.bed import Regions, read_bed
from monorail.formats.bigwig.reader import BigWig, is_bigwig, open_bigwig
from monorail.formats.locations import file_name, open_location, read_locations, shown
from monorail.system.parallel import ordered_map

_LIST_SUFFIXES = (".txt", ".list", ".lst")


def run_coverage(location: str, request: Request) -> None:
    regions = read_bed(request.annotation) if isinstance(request.annotation, Path) else None
    name = shown(location)
    with open_location(location) as file, Outputs(request.prefix) as outputs:
        start = file.read(SNIFFED_SIZE)
        if is_bigwig(start):
            request.refuse_read_options(name)
            bigwig = BigWig(file, name, request.threads)
            _bigwig_outputs(bigwig, name, request, regions, outputs).write()
        elif not alignment_format(start) and location.lower().endswith(_LIST_SUFFIXES):
            request.refuse_read_options(name)
            _run_on_list(Path(location), request, regions, outputs)
        else:
            _run_on_alignments(file, start, name, request, regions, outputs)


def _run_on_alignments(
    file: IO[bytes],
    start: bytes,
    name: str,
    request: Request,
    regions: Regions | None,
    outputs: Outputs,
) -> None:
    reads = request.reads
    with open_alignments(
        file,
        name,
        start=start,
        fasta=reads.fasta,
        whole_records=request.reports != Reports(),
        threads=request.threads,
    ) as reader:
        contigs = with_chr_prefix(reader.header.contigs, reads.add_chr_prefix)
        reports = open_reports(request, contigs, outputs)
        tracks = scan(reader, contigs, reads, reports, with_coverage=request.wants_depths)
    outputs.release_stdout()
    if tracks:
        TrackOutputs(tracks, name, request, regions, outputs, from_reads=True).write()


def _bigwig_outputs(
    bigwig: BigWig, name: str, request: Request, regions: Regions | None, outputs: Outputs
) -> TrackOutputs:
    bigwig.contigs = with_chr_prefix(bigwig.contigs, request.reads.add_chr_prefix)
    return TrackOutputs({"all": bigwig}, name, request, regions, outputs, from_reads=False)


def _run_on_list(path: Path, request: Request, regions: Regions | None, outputs: Outputs) -> None:
    """Process a list of bigWigs.

    Each table is named after its bigWig, and one bad file does not stop the others.
    """
    if request.bigwig or request.coverage or isinstance(request.annotation, int):
        problem = "a list of bigWigs gives only AUCs, and values over a BED file"
        raise InputError.at(path, problem, "For other outputs, give one bigWig at a time")
    locations = read_locations(path)
    name, uses = Counter(map(file_name, locations)).most_common(1)[0]
    if regions and uses > 1:
        problem = f"{uses} files are named {name}, and would have the same output file"
        raise InputError.at(path, problem, "Put them in separate lists")
    single = replace(request, threads=1)
    lead = "" if request.prefix == str(path) else f"{request.prefix}."

    def summarize(location: str) -> str | MonorailError:
        name = shown(location)
        try:
            with open_bigwig(location) as bigwig, Outputs(lead + file_name(location)) as own:
                tables = _bigwig_outputs(bigwig, name, single, regions, own)
                walked = tables.walk()
                if not regions:
                    return f"AUC_ALL_BASES\t{walked['all'].auc:.3f}\t{name}\n"
                gzip = request.gzip
                file = own.bgzipped_file("all.tsv", indexed=False) if gzip else own.file("all.tsv")
                tables.write_regions(walked, {"all": file})
                return f"AUC_ANNOTATED_BASES\t{walked['all'].annotated_auc:.3f}\t{name}\n"
        except MonorailError as error:
            return error

    failures = []
    outputs.release_stdout()
    for result in ordered_map(summarize, locations, request.threads):
        if isinstance(result, str):
            outputs.stdout.write(result.encode())
        else:
            failures.append(result)
    if failures:
        heading = f"{len(failures):,} of {len(locations):,} bigWigs have no result:"
        raise type(failures[0])("\n".join([heading, *map(str, failures)]))
