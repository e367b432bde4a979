"""`--logger monorail`: Snakemake's end of the socket to the monorail command that started it.

Each start and end of a job goes up the socket as a line of JSON. Nothing comes down it. When it
closes, the command has died, and Snakemake and its jobs stop too instead of working on unseen.

Snakemake imports this package whenever it starts, so it imports nothing of monorail's.
"""

import json
import os
import signal
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from logging import LogRecord
from typing import Optional

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent
from snakemake_interface_logger_plugins.settings import LogHandlerSettingsBase

STOP_GRACE_SECONDS = 20
# Snakemake has no event for the end of its work, so the workflow's hooks log this one.
WORKFLOW_ENDED = "workflow_ended"

_PASSED_ON = (
    *(LogEvent.WORKFLOW_STARTED, WORKFLOW_ENDED),
    *(LogEvent.JOB_INFO, LogEvent.JOB_FINISHED, LogEvent.JOB_ERROR),
)


@dataclass
class LogHandlerSettings(LogHandlerSettingsBase):
    socket: Optional[int] = field(  # noqa: UP045  Snakemake cannot read the newer spelling.
        default=None, metadata={"help": "The socket's file descriptor.", "required": True}
    )


class LogHandler(LogHandlerBase):
    writes_to_stream = writes_to_file = needs_rulegraph = False
    has_filter = has_formatter = True  # Snakemake's own filter would drop events under --quiet.

    def __post_init__(self) -> None:
        assert isinstance(self.settings, LogHandlerSettings)
        self._socket = socket.socket(fileno=self.settings.socket)
        self._socket.set_inheritable(False)
        # A shell starts background commands with SIGINT ignored, and jobs would inherit that.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Thread(target=self._stop_with_driver, daemon=True).start()

    def emit(self, record: LogRecord) -> None:
        fields = vars(record)
        if self.common_settings.dryrun or fields.get("event") not in _PASSED_ON:
            return
        message = {
            "event": fields["event"],
            "job": fields.get("jobid", fields.get("job_id")),
            "rule": fields.get("rule_name"),
            "wildcards": dict(fields.get("wildcards") or {}),
            "logs": [str(log) for log in fields.get("log") or ()],
        }
        with suppress(OSError):
            self._socket.sendall(f"{json.dumps(message)}\n".encode())

    def _stop_with_driver(self) -> None:
        with suppress(OSError):
            self._socket.recv(1)
        # The driver made this process the leader of a group of its own. SIGINT, unlike
        # SIGTERM, has Snakemake cancel its jobs on a cluster.
        os.killpg(os.getpid(), signal.SIGINT)
        time.sleep(STOP_GRACE_SECONDS)
        os.killpg(os.getpid(), signal.SIGKILL)
