import json
import socket
import threading
import time
import uuid
from pathlib import Path

import boto3
import pytest
from cfnlint.decode import cfn_yaml
from sqlalchemy import select

from monorail.grid import cloudwatch, projects
from monorail.grid.database import Database
from monorail.grid.monitor import Monitor
from monorail.grid.schema import Event, Reference
from monorail.sources.run_source import RunSource
from monorail.sources.tasks import Task as RunTask
from tests.support.services import free_port, wait_until

TEMPLATE = Path(__file__).parents[2] / "orchestration" / "cloudformation.yaml"
STAGES = {"reference": 0.5, "fetch": 20, "summarize": 300, "transfer": 4}


@pytest.fixture
def database(tmp_path):
    database = Database(str(tmp_path / "grid.db"))
    database.initialize()
    return database


@pytest.fixture
def group(monkeypatch):
    name = f"/monorail/{uuid.uuid4().hex}"
    monkeypatch.setenv("MONORAIL_CLOUDWATCH_GROUP", name)
    return name


def recorded(database):
    return database.read(lambda c: c.scalars(select(Event.kind).order_by(Event.id)).all())


def event(kind, when=None, **details):
    return {"time": when or time.time(), "kind": kind, "node_id": 7, "details": details}


def ended(outcome):
    return event("task ended", outcome=outcome, stage_seconds=STAGES, fetched_bytes=1000)


def total(group, name, **dimensions):
    points = boto3.client("cloudwatch").get_metric_statistics(
        Namespace="Monorail",
        MetricName=name,
        Dimensions=[{"Name": k, "Value": v} for k, v in {"Grid": group, **dimensions}.items()],
        StartTime=time.time() - 600,
        EndTime=time.time() + 600,
        Period=1200,
        Statistics=["Sum"],
    )["Datapoints"]
    return sum(point["Sum"] for point in points)


def requests_of(sender):
    """The parameters of each request that it makes from now on."""
    seen = []
    sender._client.meta.events.register(
        "provide-client-params", lambda params, **_: seen.append(dict(params))
    )
    return seen


def test_events_reach_logs_metrics_and_the_database(aws, group, database):
    reference = {"fingerprint": "f", "organism": "human", "location": "", "index_bytes": 0}
    database.write(lambda c: c.execute(Reference.__table__.insert().values(**reference)))
    project = projects.ensure_project(database, projects.ProjectSpec("p", 1, "o", "sra", "", {}))
    projects.enqueue(database, project, [RunTask("s", r, RunSource(())) for r in "abc"])
    with Monitor(database, 7) as monitor:
        for outlet in monitor._outlets:
            outlet.grace = 60  # moto is slow to answer its first request.
        for outcome in "done", "done", "fault":
            monitor.emit("task ended", **ended(outcome)["details"], error='naïve\n"text"')

    lines = boto3.client("logs").filter_log_events(logGroupName=group)["events"]
    assert len(lines) == 3
    assert json.loads(lines[2]["message"]) == {
        "kind": "task ended",
        "node": 7,
        "outcome": "fault",
        "stage_seconds": STAGES,
        "fetched_bytes": 1000,
        "error": 'naïve\n"text"',
    }
    assert total(group, "Attempts", Outcome="done") == 2
    assert total(group, "StageSeconds", Stage="fetch") == 60
    assert total(group, "FetchedBytes") == 3000
    assert total(group, "Tasks", State="queued") == 3
    assert recorded(database) == ["task ended"] * 3


def test_log_batches_keep_to_the_limits(aws, group):
    logs, now = cloudwatch.Logs(group, 7), time.time()
    logs.send([event("first")])
    seen = requests_of(logs)
    events = [event("small", now - n / 1000) for n in range(10_500)]
    events += [event("large", now + 1, error="🧬" * 300_000)] * 30
    events += [event("old", now - 2 * 86_400)]
    logs.send(events)

    batches = [request["logEvents"] for request in seen]
    assert sum(map(len, batches)) == len(events)
    assert len(batches) == 4
    for batch in batches:
        times, sizes = [x["timestamp"] for x in batch], [len(x["message"].encode()) for x in batch]
        assert len(batch) <= 10_000
        assert sum(sizes) + 26 * len(batch) <= 2**20
        assert max(sizes) < 256_000
        assert times == sorted(times)
        assert times[-1] - times[0] < 86_400_000


def test_many_values_are_split_among_requests(aws, group):
    metrics = cloudwatch.Metrics(group, dict)
    seen = requests_of(metrics)
    metrics.send([event("runner died")] * 1001)
    assert max(len(request["MetricData"]) for request in seen) <= 1000
    assert total(group, "RunnerDeaths") == 1001


def test_the_template_plots_only_metrics_that_are_sent(aws, group):
    counts = dict.fromkeys(["queued", "running", "done", "failed"], 1)
    events = [*map(ended, ["done", "fault", "bad input", "lost", "handed back"])]
    events += [event("runner died"), event("leases expired", tasks=2)]
    cloudwatch.Metrics(group, lambda: counts).send(events)

    dashboard = cfn_yaml.load(TEMPLATE)["Resources"]["Dashboard"]["Properties"]
    widgets = json.loads(dashboard["DashboardBody"]["Fn::Sub"])["widgets"]
    plotted = [m for w in widgets for m in w["properties"].get("metrics", []) if m[0] == "Monorail"]
    assert len({metric[1] for metric in plotted}) == 6
    for _, name, *pairs in plotted:
        dimensions = dict(zip(pairs[::2], pairs[1::2], strict=True))
        assert dimensions.pop("Grid") == "${LogGroup}"
        assert total(group, name, **dimensions) > 0, (name, dimensions)


def test_an_outage_is_reported_and_costs_the_database_nothing(group, database, monkeypatch, caplog):
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}")
    with Monitor(database, 7) as monitor:
        monitor.emit("node started")
    assert recorded(database) == ["node started"]
    for service in "Logs", "Metrics":
        wait_until(lambda s=service: f"not reaching CloudWatch {s}" in caplog.text)


def test_a_hang_holds_up_neither_the_database_nor_the_exit(group, database, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        silent.settimeout(60)
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{silent.getsockname()[1]}")
        monitor = Monitor(database, 7)
        for outlet in monitor._outlets:
            outlet._every = 0.01
        with monitor:
            monitor.emit("before")
            unanswered = [silent.accept()[0] for _ in range(2)]
            monitor.emit("during")
        hanging = [t for t in threading.enumerate() if t in monitor._outlets and t.daemon]
        assert {thread.name for thread in hanging} == {"CloudWatch Logs", "CloudWatch Metrics"}
        assert recorded(database) == ["before", "during"]
        for connection in unanswered:
            connection.close()
    for thread in hanging:
        thread.join()
