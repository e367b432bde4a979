"""What `monorail coverage` writes about tracks: bigWigs, coverage, region values and AUCs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import IO, Literal

import numpy as np
from numpy.typing import NDArray

from monorail.coverage import regions as region_sets
from monorail.coverage.options import Request
from monorail.coverage.outputs import Outputs
from monorail.formats.bed import BedText, Regions
from monorail.formats.intervals import Intervals
from monorail.formats.steps import Steps, Track
from monorail.summarize.regions import RegionIndex, RegionValues
from monorail.summarize.tracks import walk
from monorail.system.parallel import ordered_map


@dataclass(frozen=True)
class Walked:
    auc: float  # of the whole track, unless only its regions were needed
    annotated_auc: float
    values: NDArray[np.float64]  # one per region


class TrackOutputs:
    """Writes the outputs of the track "all", and of the track "unique" if there is one."""

    def __init__(
        self,
        tracks: Mapping[str, Track],
        name: str,
        request: Request,
        regions: Regions | None,
        outputs: Outputs,
        *,
        from_reads: bool,
    ) -> None:
        self._tracks, self._all, self._name = tracks, tracks["all"], name
        self._request, self._regions, self._outputs = request, regions, outputs
        self._from_reads = from_reads
        self._decimals: Literal[0, 2] = 0 if from_reads and request.op != "mean" else 2

    def write(self) -> None:
        request = self._request
        if request.coverage and not request.bigwig:
            self._write_coverage()
        if isinstance(request.annotation, int):
            self._write_windows(request.annotation)
        if request.bigwig or request.wants_auc or self._regions:
            walked = self.walk()
            if self._regions:
                files = {"all": self._table("annotation.tsv", request.no_annotation_stdout)}
                if "unique" in walked:
                    files["unique"] = self._table("unique.tsv", request.no_annotation_stdout)
                self.write_regions(walked, files)
            if request.wants_auc:
                self._write_aucs(walked)

    def walk(self) -> dict[str, Walked]:
        """Walk each track once, in parallel, to get its bigWig, AUC and region values."""
        request, contigs = self._request, self._all.contigs
        placed = region_sets.place(self._regions, contigs, self._name) if self._regions else None
        index = RegionIndex(placed) if placed else None
        needs_all = request.bigwig or (self._from_reads and request.wants_auc)
        bigwigs = {
            name: self._outputs.file(f"{name}.bw") for name in self._tracks if request.bigwig
        }

        def walk_one(name: str) -> Walked:
            values = {op: RegionValues(index, op) for op in {request.op, "sum"}} if index else {}
            auc = walk(
                self._tracks[name],
                list(values.values()),
                bigwig=bigwigs.get(name),
                near=None if needs_all else placed,
            )
            if not values:
                return Walked(auc, 0, np.empty(0))
            return Walked(auc, values["sum"].result().sum(), values[request.op].result())

        threads = min(request.threads, len(self._tracks))
        return dict(zip(self._tracks, ordered_map(walk_one, self._tracks, threads), strict=True))

    def write_regions(self, walked: Mapping[str, Walked], files: Mapping[str, IO[bytes]]) -> None:
        request, regions = self._request, self._regions
        assert regions is not None
        text = BedText(regions.contig_names, self._decimals, values_only=request.sums_only)
        # Tracks that share standard output take turns by contig, as in Megadepth.
        for rows in region_sets.rows_by_contig(regions, self._all if request.keep_order else None):
            for name, file in files.items():
                file.writelines(text.lines(regions.intervals.take(rows), walked[name].values[rows]))

    def _write_coverage(self) -> None:
        request, contigs = self._request, self._all.contigs
        text = BedText(contigs.names, None)
        file = self._table("coverage.tsv", request.no_coverage_stdout, is_sorted=True)

        def write(track: Iterable[Steps], file: IO[bytes]) -> None:
            for steps in track:
                start, end = steps["start"].astype(np.int64), steps["end"].astype(np.int64)
                file.writelines(text.lines(Intervals(steps["contig"], start, end), steps["value"]))

        if "unique" in self._tracks and not request.gzip:
            whole = region_sets.whole_contigs(contigs, self._all.contigs_with_data)
            for row in range(len(whole)):
                for track in self._tracks.values():
                    write(track.steps(whole.take(slice(row, row + 1))), file)
        else:
            write(self._all.steps(), file)
            if "unique" in self._tracks:  # Two tracks in one file could not be indexed.
                unique_file = self._table("unique.coverage.tsv", True, is_sorted=True)
                write(self._tracks["unique"].steps(), unique_file)
        if self._from_reads:
            bare = region_sets.whole_contigs(contigs, region_sets.contigs_without_data(self._all))
            file.writelines(text.lines(bare, np.zeros(len(bare))))

    def _write_windows(self, size: int) -> None:
        request, track = self._request, self._all
        text = BedText(track.contigs.names, self._decimals)
        file = self._table("window.tsv", request.no_annotation_stdout, is_sorted=True)
        for numbers in track.contigs_with_data, region_sets.contigs_without_data(track):
            for batch in region_sets.windows(track.contigs, numbers, size):
                file.writelines(text.lines(batch, region_sets.summarize(track, batch, request.op)))

    def _write_aucs(self, walked: Mapping[str, Walked]) -> None:
        if self._from_reads:
            annotated = walked if self._regions else {}
            lines = [
                *(
                    f"{n}_READS_ANNOTATED_BASES\t{w.annotated_auc:.0f}\n"
                    for n, w in annotated.items()
                ),
                *(f"{n}_READS_ALL_BASES\t{w.auc:.0f}\n" for n, w in walked.items()),
            ]
            text = "".join(lines).upper()
        elif self._regions:
            text = f"AUC_ANNOTATED_BASES\t{walked['all'].annotated_auc:.3f}\n"
        else:
            text = f"AUC_ALL_BASES\t{walked['all'].auc:.3f}\n"
        outputs = self._outputs
        file = outputs.file("auc.tsv") if self._request.no_auc_stdout else outputs.stdout
        file.write(text.encode())

    def _table(self, suffix: str, to_file: bool, *, is_sorted: bool = False) -> IO[bytes]:
        if self._request.gzip:
            return self._outputs.bgzipped_file(suffix, indexed=is_sorted)
        return self._outputs.file(suffix) if to_file else self._outputs.stdout
