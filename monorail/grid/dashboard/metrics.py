"""The overview of the last hour, in Prometheus's text format."""

from prometheus_client import CollectorRegistry, Gauge, generate_latest

from monorail.grid.dashboard.overview import Overview

_OF_EACH_PROJECT = {
    "runs_per_hour": ("runs_per_hour", "Runs done, at the last hour's pace."),
    "seconds_left": ("time_left_seconds", "Until no task is left, at the last hour's pace."),
    "bytes_per_second": ("download_bytes_per_second", "Reads fetched, over the last hour."),
    "node_hours": ("last_hour_node_hours", "The project's share of the nodes' time."),
    "cost": ("last_hour_cost", "The project's share of the nodes' --hourly-cost."),
}


def exposition(overview: Overview | None) -> bytes:
    """Format the metrics. Without an overview, they say only that the database is down."""
    registry = CollectorRegistry()

    def gauge(name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(name, meaning, labels, namespace="monorail", registry=registry)

    gauge("database_up", "1 if the job database answers.").set(overview is not None)
    if overview is None:
        return generate_latest(registry)
    gauge("nodes", "Nodes at work.").set(len(overview.nodes))
    gauge("runners", "Runners of those nodes.").set(sum(node.runners for node in overview.nodes))
    tasks = gauge("tasks", "Tasks in each state.", "project", "state")
    gauges = {field: gauge(*words, "project") for field, words in _OF_EACH_PROJECT.items()}
    for project, measured in overview.projects.items():
        for state, count in measured.counts.items():
            tasks.labels(project, state).set(count)
        for field, family in gauges.items():
            if (value := getattr(measured, field)) is not None:
                family.labels(project).set(value)
    stages = gauge("stage_median_seconds", "Of the last hour's latest successes.", "stage")
    for stage, times in overview.plots["stages"].items():
        stages.labels(stage).set(times["median"])
    return generate_latest(registry)
