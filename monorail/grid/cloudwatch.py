"""Send a node's events to CloudWatch as logs and metrics, in batches within its limits.

Nothing here talks to AWS, or even looks for credentials, until `send` is called.
"""

import json
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import boto3
from botocore.config import Config

NAMESPACE = "Monorail"

_LINES_PER_BATCH = 10_000
_BYTES_PER_BATCH = 1_048_576
_BYTES_ADDED_TO_A_LINE = 26
_MILLISECONDS_PER_BATCH = 24 * 3600 * 1000
_LONGEST_TEXT = 4_000  # At 12 bytes a character at worst, far below the limit for a line.
_VALUES_PER_BATCH = 500  # Half the limit, so that the longest group name still fits in 1 MB.


class Logs:
    """Sends each event as a line of JSON, to one log stream for each start of a node."""

    def __init__(self, group: str, node_id: int | None) -> None:
        self._group, self._stream = group, f"{socket.gethostname()}/{node_id}"

    @cached_property
    def _client(self) -> Any:
        return _connect("logs")

    def send(self, events: Sequence[dict[str, Any]]) -> None:
        place = {"logGroupName": self._group, "logStreamName": self._stream}
        for batch in _log_batches(events):
            try:
                self._client.put_log_events(**place, logEvents=batch)
            except self._client.exceptions.ResourceNotFoundException:
                self._create_stream(place)
                self._client.put_log_events(**place, logEvents=batch)

    def _create_stream(self, place: dict[str, str]) -> None:
        errors = self._client.exceptions
        try:
            self._client.create_log_stream(**place)
        except errors.ResourceNotFoundException:
            with suppress(errors.ResourceAlreadyExistsException):  # Another node was quicker.
                self._client.create_log_group(logGroupName=self._group)
            self._client.create_log_stream(**place)


class Metrics:
    """Sends metrics.

    Nodes and runs are not dimensions, because each value would be billed as a separate metric.
    """

    def __init__(self, group: str, count_tasks: Callable[[], dict[str, int]]) -> None:
        self._group, self._count_tasks = group, count_tasks

    @cached_property
    def _client(self) -> Any:
        return _connect("cloudwatch")

    def send(self, events: Sequence[dict[str, Any]]) -> None:
        data = [datum for event in events for datum in self._data_of(event)]
        data += [
            self._datum(time.time(), "Tasks", count, State=state)
            for state, count in self._count_tasks().items()
        ]
        for first in range(0, len(data), _VALUES_PER_BATCH):
            batch = data[first : first + _VALUES_PER_BATCH]
            self._client.put_metric_data(Namespace=NAMESPACE, MetricData=batch)

    def _data_of(self, event: dict[str, Any]) -> Iterator[dict[str, Any]]:
        when, details = event["time"], event["details"]
        match event["kind"]:
            case "task ended":
                yield self._datum(when, "Attempts", 1, Outcome=details["outcome"])
                yield self._datum(when, "FetchedBytes", details["fetched_bytes"], "Bytes")
                for stage, seconds in details["stage_seconds"].items():
                    yield self._datum(when, "StageSeconds", seconds, "Seconds", Stage=stage)
            case "leases expired":
                yield self._datum(when, "LeasesExpired", details["tasks"])
            case "runner died":
                yield self._datum(when, "RunnerDeaths", 1)

    def _datum(
        self, when: float, name: str, value: float, unit: str = "Count", **dimensions: str
    ) -> dict[str, Any]:
        pairs = {"Grid": self._group, **dimensions}.items()
        return {
            "MetricName": name,
            "Dimensions": [{"Name": key, "Value": str(label)} for key, label in pairs],
            "Timestamp": when,
            "Value": value,
            "Unit": unit,
        }


def _connect(service: str) -> Any:
    retries = {"mode": "standard", "total_max_attempts": 2}
    config = Config(connect_timeout=5, read_timeout=10, retries=retries)
    return boto3.session.Session().client(service, config=config)


def _log_batches(events: Sequence[dict[str, Any]]) -> Iterator[list[dict[str, Any]]]:
    batch: list[dict[str, Any]] = []
    size = 0
    for event in sorted(events, key=lambda event: event["time"]):
        line = {"timestamp": int(1000 * event["time"]), "message": _message(event)}
        line_size = len(str(line["message"])) + _BYTES_ADDED_TO_A_LINE  # It is all ASCII.
        if batch and (
            len(batch) == _LINES_PER_BATCH
            or size + line_size > _BYTES_PER_BATCH
            or line["timestamp"] - batch[0]["timestamp"] >= _MILLISECONDS_PER_BATCH
        ):
            yield batch
            batch, size = [], 0
        batch.append(line)
        size += line_size
    if batch:
        yield batch


def _message(event: dict[str, Any]) -> str:
    details = {
        name: value[:_LONGEST_TEXT] if isinstance(value, str) else value
        for name, value in event["details"].items()
    }
    return json.dumps({"kind": event["kind"], "node": event["node_id"], **details})
