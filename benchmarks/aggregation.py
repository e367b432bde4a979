"""Aggregation of human-sized runs, beside the least that it could cost and beside pandas.

    python -m benchmarks.aggregation [--runs 100 1000] [--repeats N] [--cores N]

The least cost is that of reading each run's files once, and compressing the tree's text.
"""

import argparse
import gzip
import shutil
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.human_runs import CODE, STUDY, human_runs
from benchmarks.timing import MONORAIL, RELEASE, WORK, compare, measure
from monorail.formats.gzip_blocks import compress
from monorail.reference.catalog import Catalog
from monorail.store.output_tree import OutputTree
from monorail.system.parallel import ordered_map

PANDAS_RUNS = 100  # Its memory grows with the runs.
_BLOCK = 1 << 21


def read_run(folder):
    folder.manifest, folder.read_qc(), folder.read_sums(), folder.read_junctions()
    return [folder.read_counts(CODE, kind) for kind in ("gene_all", "gene_unique")]


def least_seconds(out, cores):
    """Unpacking the text that is to be compressed is not counted, nor is writing."""
    started = time.perf_counter()
    for _ in ordered_map(read_run, out.finished_runs(STUDY), cores):
        pass
    reading, compressing = time.perf_counter() - started, 0.0
    for path in out.recount3.glob(f"*/data_sources/*/*/*/{STUDY}/*.gz"):
        with gzip.open(path) as file:
            while blocks := [block for _ in range(64) if (block := file.read(_BLOCK))]:
                started = time.perf_counter()
                for _ in ordered_map(compress, blocks, cores):
                    pass
                compressing += time.perf_counter() - started
    return reading, compressing


def with_pandas(out):
    """The gene, exon and junction matrices, as one would first write it."""
    import pandas as pd

    runs = {folder.path.name: folder for folder in out.finished_runs(STUDY)}
    reference = next(iter(runs.values())).manifest.reference_fingerprint
    annotation = Catalog.open(out.catalog(reference)).annotation(CODE)
    quick = {"sep": "\t", "compression": {"method": "gzip", "compresslevel": 1}}
    sums = pd.DataFrame({name: folder.read_sums() for name, folder in runs.items()})
    for level in "gene", "exon":
        matrix = getattr(annotation, f"{level}_pieces") @ sums.to_numpy()
        rows = getattr(annotation, f"{level}_ids")
        pd.DataFrame(matrix, rows, list(runs)).to_csv(f"{level}.gz", **quick)
    place = ["contig", "start", "end"]
    tables = []
    for column, folder in enumerate(runs.values(), 1):
        found = folder.read_junctions()
        table = pd.DataFrame({name: getattr(found, name) for name in place})
        reads = {"unique": found.unique_reads, "all": found.unique_reads + found.multi_reads}
        tables.append(table.assign(column=column, **reads))
    junctions = pd.concat(tables)
    junctions["row"] = junctions.groupby(place).ngroup() + 1
    junctions.drop_duplicates("row").sort_values("row")[place].to_csv("RR.gz", **quick)
    for kind in "all", "unique":
        entries = junctions.loc[junctions[kind] > 0, ["row", "column", kind]]
        entries.to_csv(f"{kind}.MM.gz", index=False, **quick)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--no-pandas", action="store_true")
    parser.add_argument("--pandas", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.pandas:
        return with_pandas(OutputTree(options.pandas))
    scratch = WORK / "aggregation-scratch"
    for runs in options.runs:
        out, rounds = human_runs(WORK / "aggregation", runs), []
        command = [*MONORAIL, "aggregate", out.root, "--only-study", STUDY]
        for _ in range(options.repeats):
            shutil.rmtree(out.recount3, ignore_errors=True)
            cost = measure([[*command, "--cores", options.cores]], scratch)
            least = least_seconds(out, options.cores)
            rounds.append((cost.seconds, cost.cpu_seconds, cost.megabytes, *least))
        ours, cpu, megabytes, reading, compressing = np.median(rounds, axis=0)
        print(
            f"{runs} runs: {ours:.1f} s ({cpu:.1f} of CPU, {ours / runs * 1000:.0f} ms a run), "
            f"{megabytes:.0f} MB; reading {reading:.1f} s and compressing {compressing:.1f} s; "
            f"ratio {ours / (reading + compressing):.2f}",
            flush=True,
        )
        if RELEASE:
            afresh = [["rm", "-rf", out.recount3], [*command, "--cores", options.cores]]
            compare({"aggregate": afresh}, scratch, options.repeats)
        if runs <= PANDAS_RUNS and not options.no_pandas:
            root = Path(__file__).parents[1]
            itself = ["env", f"PYTHONPATH={root}", sys.executable, "-m", "benchmarks.aggregation"]
            cost = measure([[*itself, "--pandas", out.root]], scratch)
            print(
                f"  pandas: {cost.seconds:.1f} s, {cost.megabytes:.0f} MB; "
                f"{cost.seconds / ours:.1f} times ours",
                flush=True,
            )
    return None


if __name__ == "__main__":
    main()
