"""Starting Snakemake from a monorail command, hearing from it, and stopping it.

The two are joined by a socket, whose other end is snakemake_logger_plugin_monorail.
"""

import json
import os
import select
import signal
import socket
import subprocess
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from monorail.sources.tasks import Task, write_tasks
from monorail.workflow.config import DRIVER, Config, snakefile

STOP_GRACE_SECONDS = 20
_POLL_SECONDS = 0.2


@dataclass(frozen=True)
class Snakemake:
    process: subprocess.Popen[bytes]
    socket: socket.socket
    log: Path

    def events(self) -> Iterator[dict[str, Any] | None]:
        """Yield what the logger plugin sends until Snakemake ends, and None at times in between."""
        unread = b""
        with suppress(ConnectionError):
            while True:
                if not select.select([self.socket], [], [], _POLL_SECONDS)[0]:
                    yield None
                elif received := self.socket.recv(1 << 16):
                    *lines, unread = (unread + received).split(b"\n")
                    yield from map(json.loads, lines)
                else:
                    return

    def stop(self) -> None:
        """End Snakemake and whatever it has left running."""
        with suppress(ProcessLookupError, PermissionError):
            try:
                os.killpg(self.process.pid, signal.SIGINT)
                with suppress(subprocess.TimeoutExpired):
                    self.process.wait(STOP_GRACE_SECONDS)
            finally:
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


@contextmanager
def start_snakemake(
    workflow: str,
    home: Path,
    config: Config,
    told: Config,
    tasks: Iterable[Task],
    arguments: Sequence[str],
    variables: Mapping[str, str] | None = None,
) -> Iterator[Snakemake]:
    """Run one of the package's Snakefiles in the folder `home`. Leaving the block waits for it.

    `told` is what the rules are to know beyond the configuration. The tasks are passed in a file,
    since the user's sheets may be edited meanwhile.
    """
    own = home / ".snakemake" / "monorail"
    write_tasks(tasks, own / "tasks.jsonl")
    config = config | {DRIVER: told | {"tasks": str(own / "tasks.jsonl")}}
    (own / "config.json").write_text(json.dumps(config, ensure_ascii=False), encoding="utf-8")
    ours, theirs = socket.socketpair()
    with ours:
        with theirs, (own / "snakemake.log").open("wb") as stderr:
            command = [
                *(sys.executable, "-P", "-m", f"{__package__}.run_snakemake"),
                *arguments,
                f"--snakefile={snakefile().parent / workflow}",
                f"--directory={home}",
                f"--configfile={own / 'config.json'}",
                f"--logger-monorail-socket={theirs.fileno()}",
                "--logger=monorail",
                "--scheduler=monorail",
                "--keep-going",
                # Manifests say what is done, and the caller holds a lock that cannot outlive it.
                *("--nolock", "--drop-metadata", "--ignore-incomplete"),
            ]
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stderr=stderr,
                # Snakemake's cache goes here too, since a node's home folder may be read-only.
                env={**os.environ, "XDG_CACHE_HOME": str(own / "cache"), **(variables or {})},
                pass_fds=[theirs.fileno()],
                process_group=0,
            )
        snakemake = Snakemake(process, ours, own / "snakemake.log")
        try:
            yield snakemake
        except BaseException:
            snakemake.stop()
            raise
        process.wait()
