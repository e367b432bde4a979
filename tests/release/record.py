"""Record what a release offers and stores, in tests/release/VERSION.

    python -m tests.release.record CHECKOUT

CHECKOUT is a checkout of the release, compiled with `python setup.py build_ext --inplace`. The
work is done in /srv/monorail-release, which must not exist, and is removed afterwards. The tests
take up every recorded version. A recording is never made again from later code.
"""

import argparse
import json
import os
import shutil
from pathlib import Path

from tests.release.archive import MADE_IN, pack
from tests.release.home import (
    BUILD_REFERENCE,
    ENQUEUE,
    EXPORTS,
    QUERIES,
    RUN,
    WORK,
    Home,
    star_version,
)

_INPUT_TIME = 1_700_000_000
_HEADER = "run\tstudy\tfastq_1\tfastq_2\tstrandedness\tcondition\n"


def make_input(home):
    """Study ONE has two stranded, paired runs. TWO has single reads, and one more run to come."""
    home.monorail(
        "simulate --cohort --out input --runs 4 --genome-length 30000 --genes 10 --fragments 500"
        " --strandedness reverse"
    )
    folder = home.path / "input"
    shutil.rmtree(folder / "truth")
    (folder / "reads/SIM001_03_2.fastq.gz").unlink()

    def row(number, study, strandedness, condition):
        mates = [f"reads/SIM001_0{number}_{mate}.fastq.gz" for mate in (1, 2)]
        cells = [name if (folder / name).exists() else "" for name in mates]
        return "\t".join([f"r{number}", study, *cells, strandedness, condition]) + "\n"

    (folder / "samples.tsv").write_text(
        _HEADER
        + row(1, "ONE", "auto", "control")
        + row(2, "ONE", "reverse", "treated")
        + row(3, "TWO", "unstranded", "treated")
    )
    (folder / "more.tsv").write_text(_HEADER + row(4, "TWO", "auto", "control"))
    # The added annotation has only the first transcript of each gene.
    lines, first = (folder / "annotation.gtf").read_text().splitlines(keepends=True), {}
    with (folder / "new.gtf").open("w") as file:
        for line in lines:
            gene, transcript = (
                line.partition(f'{key}_id "')[2].partition('"')[0] for key in ("gene", "transcript")
            )
            if not transcript or first.setdefault(gene, transcript) == transcript:
                file.write(line)
    for path in folder.rglob("*"):
        os.utime(path, (_INPUT_TIME, _INPUT_TIME))


def make_stored_data(home):
    for command in (
        BUILD_REFERENCE,
        f"{RUN} --out out --cohort",
        "requantify out --annotation NEW=input/new.gtf",
        "index out --name lab",
        "grid init --db grid.db",
        f"{ENQUEUE} input/samples.tsv",
        WORK,
        "grid collect --db grid.db",
        f"{ENQUEUE} input/more.tsv",
        "init workflow --sheet input/samples.tsv --reference reference",
    ):
        home.monorail(command)
    home.snakemake()
    shutil.rmtree(home.path / "monorail-work")


def observe_numbers(home):
    """This adds a run to the folder, so it comes after packing."""
    numbers = {
        "STAR": star_version(),
        "export": {arguments: home.exported(arguments) for arguments in EXPORTS},
        "query": {arguments: home.queried(arguments) for arguments in QUERIES},
        "serve": home.replies(),
        "python": home.loaded(),
        "grid status": home.grid_status(),
    }
    home.monorail(f"{RUN} input/more.tsv --out out --cohort")
    return numbers | {
        "with one more run": {
            "first pass": home.summaries("out"),
            "second pass": home.summaries("out/second-pass"),
            "added annotation": home.exported("out --annotation NEW"),
        }
    }


def readable(value, indent=""):
    """Format as JSON, with a line for each flag, parameter, key or row."""
    inner = indent + "  "
    if isinstance(value, dict) and value and "required" not in value:
        lines = [
            f"{inner}{json.dumps(key)}: {readable(each, inner)}" for key, each in value.items()
        ]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value:
        return "[\n" + ",\n".join(inner + json.dumps(each) for each in value) + f"\n{indent}]"
    return json.dumps(value)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    checkout = parser.parse_args().checkout.resolve()
    for name in [name for name in os.environ if name.startswith("MONORAIL_")]:
        del os.environ[name]
    os.environ["PYTHONPATH"] = str(checkout)
    MADE_IN.mkdir()
    try:
        home = Home(MADE_IN)
        running = home.python("-c", "import monorail; print(monorail.__file__)").stdout.strip()
        if not Path(running).is_relative_to(checkout):
            parser.error(f"Python imports {running}, which is not in the checkout.")
        folder = Path(__file__).with_name(home.monorail("--version").stdout.split()[-1])
        folder.mkdir()
        make_input(home)
        make_stored_data(home)
        pack(folder / "stored.tar.xz", checkout)
        (folder / "interface.json").write_text(readable(home.interface(checkout)) + "\n")
        (folder / "numbers.json").write_text(readable(observe_numbers(home)) + "\n")
    finally:
        shutil.rmtree(MADE_IN)


if __name__ == "__main__":
    main()
