"""What is paid before any work: `monorail --help`, and Snakemake's plan for a large study."""

import argparse
import subprocess
import sys

from benchmarks.timing import MONORAIL, RELEASE, WORK, as_released, compare
from monorail.aligners.build import build_reference
from monorail.simulate.study import simulate_study


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, nargs="+", default=[1_000, 10_000])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--unbatched", action="store_true", help="Also with a job for each run.")
    options = parser.parse_args()

    folder = WORK / "start-up"
    contenders = {"python": [[sys.executable, "-c", "pass"]], "--help": [[*MONORAIL, "--help"]]}
    compare(contenders, folder / "results", 5 * options.repeats)

    study = simulate_study(folder / "study", runs=1, fragments=100)
    annotations = {"G026": study.annotation}
    reference = build_reference(
        folder / "reference", genome=study.genome, annotations=annotations, organism="human"
    )
    first, second = next(iter(study.runs.values())).files
    contenders = {}
    for runs in options.runs:
        sheet = folder / f"{runs}.tsv"
        rows = (f"r{number}\ts{number // 100}\t{first}\t{second}\n" for number in range(runs))
        sheet.write_text("run\tstudy\tfastq_1\tfastq_2\n" + "".join(rows))
        dry_run = [sys.executable, "-P", "-m", "snakemake", "--dry-run", "--cores", 2]
        for suffix, version in {
            "": list,
            **({", released": as_released} if RELEASE else {}),
        }.items():
            home = folder / f"{runs}{suffix}"
            init = ["init", home, "--sheet", sheet, "--reference", reference.path, "--force"]
            subprocess.run(version([*MONORAIL, *init]), check=True, stdout=subprocess.DEVNULL)
            command = version(["env", "-C", home, *dry_run])
            contenders[f"dry run, {runs:,} runs{suffix}"] = [command]
            if options.unbatched:
                contenders[f"{runs:,} unbatched{suffix}"] = [[*command, "--config", "batch_runs=1"]]
    compare(contenders, folder / "results", options.repeats)


if __name__ == "__main__":
    main()
