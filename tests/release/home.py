"""A user's folder with everything that monorail stores, and what can be observed of it.

    input/      a simulated genome and its reads, samples.tsv, and one more run in more.tsv
    reference/  from `monorail reference build`
    out/        from `monorail run --cohort`, with the added annotation NEW and the index `lab`
    grid.db     a job database, in which samples.tsv is done and more.tsv is queued
    grid-out/   the output folder of its project
    workflow/   from `monorail init`, after `snakemake` has run there

The same functions observe a release, when it is recorded, and today's code, when it is tested.
"""

import gzip
import hashlib
import json
import re
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx
import numpy as np

ADDED_RUN = "TWO/r4"
RUN = "run input/samples.tsv --reference reference --keep-variants --cores 2"
BUILD_REFERENCE = (
    "reference build --genome input/genome.fa --annotation G026=input/annotation.gtf"
    " --organism human --out reference"
)
ENQUEUE = "grid enqueue --db grid.db --project lab --reference reference --out grid-out"
WORK = "grid work --db grid.db --until-empty --cores 2 --min-free-disk 0"

EXPORTS = (
    "out --level gene",
    "out --level gene --unit counts --unique",
    "out --level exon --study ONE",
    "out --level junction",
    "out --level gene --annotation NEW",
    "out/second-pass --level junction",
    "grid-out --level gene --unit scaled",
    "workflow/results --level gene --study ONE --sense",
)
QUERIES = (
    "--region chr1",
    "--endpoint genes --region chr1,chr2 --counts wide",
)
REQUESTS = (
    "/lab/snaptron?regions=chr1&rfilter=samples_count>:2",
    "/lab/snaptron?regions=chr2&sfilter=condition:treated",
    "/lab/snaptron/1",
    "/lab/genes?regions=chr1",
    "/lab/exons?regions=chr2",
    "/lab/annotations?regions=chr2",
    "/lab/bases?regions={covered}",
    "/lab/samples?all=1&fields=rail_id,external_id,study,condition",
    "/recount3/human/homes_index",
)
_LOAD = """
import json, monorail
def rows(frame):
    return frame.to_csv(sep="\\t").splitlines()
index, coverage = monorail.Snaptron("out"), monorail.read_coverage("out/runs/ONE/r1/all.bw")
junctions = index.junctions("chr1")
print(json.dumps({
    "load": rows(monorail.load("out", "ONE", unit="counts").to_df().T),
    "load, second pass": rows(monorail.load("out/second-pass").to_df().T),
    "read_sums": rows(monorail.read_sums("out", "ONE", "NEW", sense=True)),
    "read_coverage": [coverage.auc(), dict(coverage.contigs)],
    "Snaptron": [index.name, *rows(index.counts(junctions, wide=True))],
}))
"""


@dataclass(frozen=True)
class Home:
    path: Path

    def python(self, *arguments, folder=".", check=True, **options):
        command = [sys.executable, "-P", *map(str, arguments)]
        result = subprocess.run(
            command, cwd=self.path / folder, capture_output=True, text=True, timeout=600, **options
        )
        assert not check or result.returncode == 0, result.stdout + result.stderr
        return result

    def monorail(self, command, **options):
        return self.python("-m", "monorail", *command.split(), **options)

    def snakemake(self, arguments=""):
        return self.python("-m", "snakemake", "--cores", 2, *arguments.split(), folder="workflow")

    @contextmanager
    def serving(self, command, **options):
        """Start one of the two servers on a free port, and give a client of it."""
        arguments = [sys.executable, "-P", "-m", "monorail", *command.split(), "--port", "0"]
        with subprocess.Popen(
            arguments, cwd=self.path, stdout=subprocess.PIPE, text=True, **options
        ) as server:
            try:
                url = server.stdout.readline().split()[-1]
                with httpx.Client(base_url=url, timeout=60, trust_env=False) as client:
                    yield client
            finally:
                server.terminate()

    def runs(self, out):
        """Return the finished runs of an output folder, by STUDY/RUN."""
        folders = sorted(path.parent for path in self.path.glob(f"{out}/runs/*/*/manifest.json"))
        return {f"{folder.parent.name}/{folder.name}": folder for folder in folders}

    def exported(self, arguments):
        self.monorail(f"export {arguments} --to exported.tsv")
        return (self.path / "exported.tsv").read_text().splitlines()

    def queried(self, arguments):
        return self.monorail(f"query out {arguments}").stdout.splitlines()

    def replies(self):
        exon = (self.path / "input/annotation.gtf").read_text().split("\texon\t")
        contig, start = exon[0].split()[-2], int(exon[1].split()[0])
        with self.serving("serve out") as client:
            return {
                request: client.get(request.format(covered=f"{contig}:{start + 60}-{start + 70}"))
                .raise_for_status()
                .text.splitlines()
                for request in REQUESTS
            }

    def loaded(self):
        return json.loads(self.python("-c", _LOAD).stdout)

    def grid_status(self):
        return json.loads(self.monorail("grid status --db grid.db --json").stdout)

    def summaries(self, out):
        """Return a digest of each run's bigWigs, arrays and tables, by run and file."""
        return {
            run: {
                path.name: _digest(path)
                for path in sorted(folder.iterdir())
                if path.suffix in (".bw", ".npz", ".gz")
            }
            for run, folder in self.runs(out).items()
        }

    def interface(self, checkout):
        """Describe what scripts can depend on. The checkout is that of the running code."""
        script = Path(__file__).with_name("introspect.py")
        described = json.loads(self.python(script, "out", "grid.db").stdout)
        targets = self.snakemake("--list-target-rules").stdout
        return described | {
            "config": dict(_config_keys(described["config"])),
            "target rules": sorted(re.findall(r"(?m)^(\w+)(?: \(|$)", targets)),
            "variables": _documented_variables(checkout),
        }


def star_version():
    return (
        subprocess.run(
            [sys.executable, "-P", "-m", "monorail", "doctor"], capture_output=True, text=True
        )
        .stdout.partition("\nSTAR ")[2]
        .split()[0]
    )


def _digest(path):
    """Hash the bytes of a bigWig, and the unpacked content of other files."""
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            content = repr(
                [(name, str(a.dtype), a.tolist()) for name, a in sorted(arrays.items())]
            ).encode()
    else:
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    return hashlib.sha256(content).hexdigest()[:20]


def _config_keys(schema, prefix=""):
    for name, entry in schema["properties"].items():
        if "properties" in entry:
            yield from _config_keys(entry, f"{prefix}{name}.")
            continue
        facts = {"required": name in schema.get("required", ()) and "default" not in entry}
        facts |= {key: entry[key] for key in ("default", "minimum", "maximum") if key in entry}
        if "enum" in entry:
            facts["choices"] = entry["enum"]
        else:
            facts["types"] = [entry["type"]] if isinstance(entry["type"], str) else entry["type"]
        yield prefix + name, facts


def _documented_variables(checkout):
    """List the MONORAIL_* variables of the docs, except those of the tests and benchmarks."""
    names = set()
    for page in (checkout / "docs").rglob("*.md"):
        text = page.read_text()
        names.update(re.findall(r"\bMONORAIL_\w*[A-Z0-9]\b", text))
        # A table may have the variables' common prefix as its first heading.
        for prefix, rows in re.findall(r"(?m)^\| `(MONORAIL_\w+_)` .*\n((?:\|.*\n)+)", text):
            names.update(prefix + name for name in re.findall(r"(?m)^\| `(\w+)`", rows))
    return sorted(name for name in names if not re.match("MONORAIL_(TEST|BENCHMARK)_", name))
