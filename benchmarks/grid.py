"""Time the grid's own work: enqueueing, leasing, `status`, and what surrounds a task.

PostgreSQL and moto are started on loopback. Run: python -m benchmarks.grid [PART]...
"""

import argparse
import json
import os
import statistics
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import ClassVar

from sqlalchemy import insert, select, text

from benchmarks.timing import MONORAIL, compare, measure
from monorail.aligners.build import build_reference
from monorail.grid import projects, status
from monorail.grid.counts import counts_by_project, total_counts
from monorail.grid.database import Database
from monorail.grid.leases import Leases, Report
from monorail.grid.node import NodeManager
from monorail.grid.pipeline import Job
from monorail.grid.references import register_reference
from monorail.grid.schema import COUNT_SHARDS, Attempt, Node
from monorail.grid.settings import NodeSettings
from monorail.simulate.study import simulate_study
from monorail.store.output_tree import OutputTree
from monorail.store.run_folder import RunFolder
from tests.support.services import running_moto, running_postgres

PLAIN_INSERTS = """
import sys, sqlalchemy as sa
from monorail.grid.database import Database
names, *rows = (line.rstrip("\\n").split("\\t") for line in open(sys.argv[1]))
table = sa.Table("plain", sa.MetaData(), *(sa.Column(name, sa.Text) for name in names))
def fill(connection):
    table.create(connection)
    connection.execute(table.insert(), [dict(zip(names, row)) for row in rows])
Database(sys.argv[2]).write(fill)
"""

# One task in a hundred has failed. Of the rest, those up to :done are done.
FILL = [
    """WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < :size)
    INSERT INTO inputs (id, project_id, study, run, source, strandedness, digest, sheet_columns)
    SELECT n, 1, 'SRP' || (100000 + n / 50), 'SRR' || (10000000 + n), '{}', 'auto', '', '{}'
    FROM numbers""",
    """INSERT INTO tasks (id, project_id, state, due, announced, tries, attempt_id, placed, cause)
    SELECT id, 1,
        CASE WHEN id > :done THEN 'queued' WHEN id % 100 = 0 THEN 'failed' ELSE 'done' END,
        id / 2000, 0, 0, CASE WHEN id <= :done THEN -id END, CAST(id <= :done AS INTEGER), ''
    FROM inputs""",
    """INSERT INTO attempts
        (id, task_id, node_id, started, ended, outcome, error, log, stage_seconds, fetched_bytes)
    SELECT -id, id, 1, id, id, CASE state WHEN 'done' THEN 'done' ELSE 'fault' END, '', '', '{}', 0
    FROM tasks WHERE id <= :done""",
    "DELETE FROM task_counts",
    f"""INSERT INTO task_counts (project_id, shard, queued, running, done, failed, cancelled)
    SELECT 1, id % {COUNT_SHARDS}, count(*) FILTER (WHERE state = 'queued'), 0,
        count(*) FILTER (WHERE state = 'done'), count(*) FILTER (WHERE state = 'failed'), 0
    FROM tasks GROUP BY 2""",
    "ANALYZE",
]


@dataclass(frozen=True)
class Bench:
    folder: Path
    new_address: Callable[[], str]
    moto: str

    @property
    def reference(self) -> Path:
        return self.folder / "reference"

    def new_grid(self, queue: str = "db") -> list[str]:
        """The flags that select it."""
        flags = ["--db", self.new_address(), "--queue", queue]
        measure([[*MONORAIL, "grid", "init", *flags]], self.folder / "init")
        return flags

    def new_queue(self) -> str:
        return f"sqs://bench-{uuid.uuid4().hex}"

    def sheet(self, runs: int) -> Path:
        """Its addresses are never fetched."""
        path = self.folder / f"sheet-{runs}.tsv"
        with path.open("w") as stream:
            stream.write("run\tstudy\tfastq_1\tfastq_2\ttissue\n")
            for n in range(runs):
                run = f"SRR{10_000_000 + n}"
                files = "\t".join(f"{self.moto}/reads/{run}_{mate}.fastq.gz" for mate in (1, 2))
                stream.write(f"{run}\tSRP{100_000 + n // 50}\t{files}\ttissue {n % 30}\n")
        return path

    def enqueue(self, runs: int, flags: list[str]) -> list[object]:
        places = ["--reference", self.reference, "--out", tempfile.mkdtemp(dir=self.folder)]
        return [*MONORAIL, "grid", "enqueue", self.sheet(runs), "--project=p", *places, *flags]


def time_enqueue(bench: Bench, asked: argparse.Namespace) -> None:
    print(f"Enqueueing {asked.runs:,} runs")
    command = bench.enqueue(asked.runs, bench.new_grid())
    plain = [sys.executable, "-c", PLAIN_INSERTS, bench.sheet(asked.runs), bench.new_address()]
    contenders = {"plain inserts": [plain], "grid enqueue": [command], "the same again": [command]}
    compare(contenders, bench.folder / "enqueue", repeats=1)


def time_sqs(bench: Bench, asked: argparse.Namespace) -> None:
    print(f"Enqueueing {asked.sqs_runs:,} runs")
    contenders = {
        name: [bench.enqueue(asked.sqs_runs, bench.new_grid(queue))]
        for name, queue in {"database queue": "db", "moto's SQS": bench.new_queue()}.items()
    }
    compare(contenders, bench.folder / "sqs", repeats=1)


class SlowSink(BaseHTTPRequestHandler):
    """Accepts every SQS request after a network's delay. moto slows as its queue grows."""

    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True
    delay = 0.02
    messages: ClassVar[list[str]] = []

    def do_POST(self) -> None:
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.messages.extend(entry["MessageBody"] for entry in request.get("Entries", []))
        time.sleep(self.delay)
        self.send_response(200)
        self.send_header("Content-Length", "2")
        self.end_headers()
        self.wfile.write(b"{}")

    def log_message(self, *_: object) -> None:
        pass


def time_sink(bench: Bench, asked: argparse.Namespace) -> None:
    print(f"Enqueueing {asked.runs:,} runs, with {1000 * SlowSink.delay:.0f} ms for each request")
    with ThreadingHTTPServer(("127.0.0.1", 0), SlowSink) as sink:
        threading.Thread(target=sink.serve_forever, daemon=True).start()
        queues = {"database queue": "db", "SQS stand-in": f"http://127.0.0.1:{sink.server_port}/q"}
        contenders = {
            name: [bench.enqueue(asked.runs, bench.new_grid(queue))]
            for name, queue in queues.items()
        }
        compare(contenders, bench.folder / "sink", repeats=1)
        sink.shutdown()
    if len(set(SlowSink.messages)) != asked.runs:
        sys.exit("Not every message arrived.")


def filled(bench: Bench, size: int, share_done: float) -> Database:
    database = Database(bench.new_address())
    database.initialize()
    reference_id, _ = register_reference(database, str(bench.reference))
    projects.ensure_project(database, projects.ProjectSpec("p", reference_id, "out", "sra", "", {}))
    node = {"name": "", "cores": 1, "memory_bytes": 1, "runners": 1, "hourly_cost": 0}
    with database.engine.begin() as connection:
        connection.execute(insert(Node).values(**node, started=0, last_seen=0, ending=""))
        if not database.is_sqlite:  # Checking foreign keys would take most of the filling's time.
            connection.execute(text("SET LOCAL session_replication_role = replica"))
        for statement in FILL:
            connection.execute(text(statement), {"size": size, "done": int(size * share_done)})
    return database


def one_round(database: Database) -> dict[str, float]:
    """The seconds that each step takes."""
    leases, seconds = Leases(database), {}

    def timed(name, step, *arguments):
        started = time.perf_counter()
        result = step(*arguments)
        seconds[name] = time.perf_counter() - started
        return result

    lease = timed("lease", leases.take, 1)
    timed("heartbeat", leases.renew, [lease])
    timed("end", leases.end, lease, Report())
    timed("expire", leases.expire)
    timed("status", database.read, lambda c: (status.status(c), status.failures(c, None, 5)))
    return seconds


def time_scaling(bench: Bench, asked: argparse.Namespace) -> None:
    sizes = 10_000, asked.tasks
    for name, share_done in {"mostly queued": 0.05, "mostly done": 0.95}.items():
        databases = [filled(bench, size, share_done) for size in sizes]
        rounds = [[one_round(database) for database in databases] for _ in range(200)]
        print(f"{name + ', median ms':28}{sizes[0]:>10,}{sizes[1]:>11,}{'ratio':>8}")
        for step in rounds[0][0]:
            small, large = (statistics.median(r[n][step] for r in rounds) for n in (0, 1))
            print(f"  {step:26}{1000 * small:10.2f}{1000 * large:11.2f}{large / small:8.2f}")


@dataclass(frozen=True)
class LinkFinishedRun:
    """A pipeline that costs next to nothing, yet leaves a real run folder to publish."""

    finished: Path

    def __call__(self, job: Job, report: Report) -> Path:
        folder = job.scratch / job.lease.run
        for path in filter(Path.is_file, self.finished.rglob("*")):
            link = folder / path.relative_to(self.finished)
            link.parent.mkdir(parents=True, exist_ok=True)
            link.hardlink_to(path)
        return folder


def time_overhead(bench: Bench, asked: argparse.Namespace) -> None:
    tasks, out = 100, OutputTree(bench.folder / "sample" / "out")
    reads = sorted((bench.folder / "study").rglob("*.f*q.gz"))
    sample = [*MONORAIL, "sample", "r", "--study=s", *(f"--reads={path}" for path in reads)]
    sample += ["--reference", bench.reference, "--out", out.root]
    peer = measure([sample], out.root.parent).seconds
    finished: RunFolder = out.run("s", "r")
    print(f"The peer, `monorail sample` on 1,000 pairs: {peer:.2f} s")
    for name, queue in {"database queue": "db", "moto's SQS": bench.new_queue()}.items():
        flags = bench.new_grid(queue)
        measure([bench.enqueue(tasks, flags)], bench.folder / "overhead")
        work, only = bench.folder / "work", {"cores": 1, "runners": 1, "min_free_bytes": 0}
        settings = NodeSettings(flags[1], queue, work, until_empty=True, share_genome=False, **only)
        started = time.perf_counter()
        NodeManager(settings, LinkFinishedRun(finished.path)).run()
        whole = (time.perf_counter() - started) / tasks
        database = Database.open(settings.db)
        if total_counts(database.read(counts_by_project))["done"] != tasks:
            sys.exit("Not every task was done.")
        starts = sorted(database.read(lambda c: c.scalars(select(Attempt.started)).all()))
        each = (starts[-1] - starts[0]) / (tasks - 1)
        print(
            f"{name}: {each:.3f} s from one lease to the next, {each / peer:.3f} of the peer; "
            f"{whole:.3f} s a task with the node's start and stop"
        )


PARTS = {
    "enqueue": time_enqueue,
    "sqs": time_sqs,
    "sink": time_sink,
    "scaling": time_scaling,
    "overhead": time_overhead,
}


def use_only(moto: str) -> None:
    for name in [name for name in os.environ if name.startswith(("AWS_", "MONORAIL_CLOUDWATCH"))]:
        del os.environ[name]
    os.environ.update(
        AWS_ENDPOINT_URL=moto,
        AWS_ACCESS_KEY_ID="benchmark",
        AWS_SECRET_ACCESS_KEY="benchmark",
        AWS_DEFAULT_REGION="us-east-1",
        AWS_EC2_METADATA_DISABLED="true",
        AWS_CONFIG_FILE=os.devnull,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--sqlite", action="store_true", help="instead of PostgreSQL")
    parser.add_argument("--runs", type=int, default=100_000, help="to enqueue")
    parser.add_argument("--sqs-runs", type=int, default=2_000, help="to enqueue with moto")
    parser.add_argument("--tasks", type=int, default=1_000_000, help="in the larger database")
    asked = parser.parse_args()
    if unknown := set(asked.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        use_only(moto := stack.enter_context(running_moto()))
        if asked.sqlite:
            bench = Bench(folder, lambda: str(folder / f"{uuid.uuid4().hex}.db"), moto)
        else:
            bench = Bench(folder, stack.enter_context(running_postgres()).new_database, moto)
        study = simulate_study(
            folder / "study", runs=1, fragments=1000, genome_length=100_000, genes=10
        )
        build_reference(
            bench.reference,
            genome=study.genome,
            annotations={"G026": study.annotation},
            organism="human",
            threads=1,
        )
        for part in asked.parts or PARTS:
            PARTS[part](bench, asked)
            print(f"Load average: {os.getloadavg()[0]:.1f}\n", flush=True)


if __name__ == "__main__":
    main()
