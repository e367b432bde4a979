"""Our bigWig writer and reader beside pybigtools and pyBigWig.

Each writes the same coverage, with zoom levels. Each then reads our file: every interval, the sums
over many exons, and the values of a few genes. All must give the same numbers.
"""

import argparse
from functools import partial
from itertools import chain, repeat
from pathlib import Path

import numpy as np
import pybigtools
import pyBigWig

from benchmarks.timing import WORK, compare_calls
from monorail.formats.bigwig.reader import open_bigwig
from monorail.formats.bigwig.writer import BigWigWriter
from monorail.formats.intervals import Contigs, Intervals
from monorail.formats.steps import STEP, Steps, values_in
from monorail.summarize.regions import RegionIndex, RegionValues
from monorail.summarize.tracks import walk

CONTIGS = Contigs(("chr1", "chr2", "chr3", "chr4"), (100_000_000,) * 4)
SIZES = dict(zip(CONTIGS.names, CONTIGS.lengths, strict=True))
_STEPS_PER_EXON = 40
_CHUNK = 1 << 16  # steps that are handed to our writer at once

Track = list[Steps]  # one array for each contig


def make_track(steps: int) -> Track:
    """Make exon-like islands of short steps, in which the depth wanders up and down."""
    rng, track = np.random.default_rng(1), []
    for contig, length in enumerate(CONTIGS.lengths):
        shape = exons, _ = steps // len(CONTIGS) // _STEPS_PER_EXON, _STEPS_PER_EXON
        widths = rng.geometric(0.2, shape)
        ends = (np.arange(exons) * (length // exons))[:, None] + widths.cumsum(axis=1)
        depths = rng.lognormal(2, 1.5, (exons, 1)).round() + rng.choice([-1, 1], shape).cumsum(1)
        own = np.empty(widths.size, STEP)
        own["contig"], own["start"], own["end"] = contig, (ends - widths).ravel(), ends.ravel()
        own["value"] = np.abs(depths).ravel() + 1
        track.append(own)
    return track


def exons_of(track: Track) -> Intervals:
    steps = np.concatenate(track)
    first, last = steps[::_STEPS_PER_EXON], steps[_STEPS_PER_EXON - 1 :: _STEPS_PER_EXON]
    return Intervals(first["contig"].copy(), first["start"].astype("i8"), last["end"].astype("i8"))


def named(regions: Intervals) -> list[tuple[str, int, int]]:
    names = [CONTIGS.names[number] for number in regions.contig.tolist()]
    return list(zip(names, regions.start.tolist(), regions.end.tolist(), strict=True))


class Ours:
    name = "monorail"

    def write(self, path: Path, track: Track) -> None:
        with path.open("wb") as file:
            writer = BigWigWriter(file, CONTIGS)
            for steps in track:
                for first in range(0, len(steps), _CHUNK):
                    writer.add(steps[first : first + _CHUNK])
            writer.finish()

    def area(self, path: Path) -> float:
        with open_bigwig(str(path)) as file:
            return walk(file)

    def sums(self, path: Path, regions: Intervals) -> list[float]:
        with open_bigwig(str(path)) as file:
            walk(file, [values := RegionValues(RegionIndex(regions))], near=regions)
        return values.result().tolist()

    def values(self, path: Path, regions: Intervals) -> list[float]:
        with open_bigwig(str(path)) as file:
            numbers = file.contigs.numbers
            return [values_in(file, numbers[name], *span).sum() for name, *span in named(regions)]


class Pybigtools:
    name = "pybigtools"

    def write(self, path: Path, track: Track) -> None:
        rows = (
            zip(repeat(name), *(steps[field].tolist() for field in ("start", "end", "value")))
            for name, steps in zip(CONTIGS.names, track, strict=True)
        )
        pybigtools.open(str(path), "w").write(SIZES, chain.from_iterable(rows))

    def area(self, path: Path) -> float:
        with pybigtools.open(str(path)) as file:
            return sum((e - s) * value for name in SIZES for s, e, value in file.records(name))

    def sums(self, path: Path, regions: Intervals) -> list[float]:
        bed = path.with_suffix(".bed")
        bed.write_text("".join(f"{name}\t{start}\t{end}\n" for name, start, end in named(regions)))
        with pybigtools.open(str(path)) as file:
            return list(file.average_over_bed(str(bed), stats="sum"))

    def values(self, path: Path, regions: Intervals) -> list[float]:
        with pybigtools.open(str(path)) as file:
            return [np.nansum(file.values(*region, fillna=0)) for region in named(regions)]


class PyBigWig:
    name = "pyBigWig"

    def write(self, path: Path, track: Track) -> None:
        with pyBigWig.open(str(path), "w") as file:
            file.addHeader(list(SIZES.items()))
            for name, steps in zip(CONTIGS.names, track, strict=True):
                starts, ends, values = (steps[f].tolist() for f in ("start", "end", "value"))
                file.addEntries([name] * len(steps), starts, ends=ends, values=values)

    def area(self, path: Path) -> float:
        with pyBigWig.open(str(path)) as file:
            return sum((e - s) * value for name in SIZES for s, e, value in file.intervals(name))

    def sums(self, path: Path, regions: Intervals) -> list[float]:
        with pyBigWig.open(str(path)) as file:
            return [file.stats(*region, type="sum", exact=True)[0] for region in named(regions)]

    def values(self, path: Path, regions: Intervals) -> list[float]:
        with pyBigWig.open(str(path)) as file:
            arrays = (file.values(*region, numpy=bool(pyBigWig.numpy)) for region in named(regions))
            return [np.nansum(array, dtype=np.float64) for array in arrays]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()

    (folder := WORK / "bigwig").mkdir(parents=True, exist_ok=True)
    libraries, track = [Ours(), Pybigtools(), PyBigWig()], make_track(options.steps)
    paths = {each.name: folder / f"{each.name}.bw" for each in libraries}
    writers = {each.name: partial(each.write, paths[each.name], track) for each in libraries}
    compare_calls(f"Write {options.steps:,} intervals", writers, options.repeats)
    print("  MB:", ", ".join(f"{n} {path.stat().st_size / 1e6:.1f}" for n, path in paths.items()))
    assert len({Ours().area(path) for path in paths.values()}) == 1

    exons = exons_of(track)
    some = exons.take(np.random.default_rng(2).choice(len(exons), 200))
    genes = Intervals(some.contig, np.maximum(some.end - 50_000, 0), some.end)
    for title, method, arguments in [
        ("Read every interval", "area", ()),
        (f"Sum over {len(exons):,} exons", "sums", (exons,)),
        (f"Read the values of {len(genes)} regions of 50 kb", "values", (genes,)),
    ]:
        readers = {
            each.name: partial(getattr(each, method), paths[Ours.name], *arguments)
            for each in libraries
        }
        ours, *theirs = (read() for read in readers.values())
        assert all(result == ours for result in theirs), title
        compare_calls(title, readers, options.repeats)


if __name__ == "__main__":
    main()
