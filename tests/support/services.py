"""PostgreSQL and moto, each started on loopback for the tests that ask, and stopped by its id."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import closing, contextmanager
from pathlib import Path

import psycopg2

from monorail.system import tools

PASSWORD = "s3cret-Pass"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


def wait_until(condition, seconds=60, what="a condition"):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def is_listening(port):
    with socket.socket() as probe:
        return not probe.connect_ex(("127.0.0.1", port))


class Postgres:
    def __init__(self, folder):
        self.port, self._data = free_port(), Path(folder, "data")
        self._bin = tools.require(tools.POSTGRES).path.resolve().parent
        # PostgreSQL refuses to run as root.
        self._as_user = {"user": "postgres", "cwd": folder} if os.geteuid() == 0 else {}
        (secret := Path(folder, "password")).write_text(PASSWORD)
        if self._as_user:
            shutil.chown(folder, "postgres")
        options = f"--no-sync -U monorail -A scram-sha-256 -E UTF8 --locale C --pwfile {secret}"
        command = [self._bin / "initdb", "-D", self._data, *options.split()]
        subprocess.run(command, check=True, capture_output=True, **self._as_user)

    def address(self, name):
        return f"postgresql://monorail:{PASSWORD}@127.0.0.1:{self.port}/{name}"

    def new_database(self):
        name = f"grid_{uuid.uuid4().hex}"
        with closing(psycopg2.connect(self.address("postgres"))) as connection:
            connection.autocommit = True
            connection.cursor().execute(f"CREATE DATABASE {name}")
        return self.address(name)

    def start(self):
        where = ["-D", self._data, "-h", "127.0.0.1", "-p", str(self.port), "-k", ""]
        self._process = subprocess.Popen(
            [self._bin / "postgres", *where], stderr=subprocess.DEVNULL, **self._as_user
        )
        wait_until(self._answers, what="PostgreSQL")

    def stop(self):
        """As in a crash: no transaction is finished, and the next start must recover."""
        self._process.send_signal(signal.SIGQUIT)
        self._process.wait()

    def _answers(self):
        try:
            psycopg2.connect(self.address("postgres")).close()
        except psycopg2.OperationalError:
            return False
        return True


@contextmanager
def running_postgres():
    with tempfile.TemporaryDirectory(prefix="monorail-postgres-") as folder:
        server = Postgres(folder)
        server.start()
        try:
            yield server
        finally:
            server.stop()


@contextmanager
def running_moto():
    """Gives its address, for AWS_ENDPOINT_URL."""
    port = free_port()
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as moto:
        try:
            wait_until(lambda: is_listening(port), what="moto")
            yield f"http://127.0.0.1:{port}"
        finally:
            moto.kill()


def isolate_index(index):
    """Give the folder an inode between two spare ones. STAR takes the next key as well as its own,
    so an index cannot be shared while another test holds its neighbour."""
    spare = [index.with_name(f".{index.name}-spare{number}") for number in range(32)]
    for folder in spare:
        folder.mkdir()
    inodes = {folder.stat().st_ino: folder for folder in spare}
    chosen = next((inodes[n] for n in inodes if {n - 1, n + 1} <= inodes.keys()), spare[0])
    for path in list(index.iterdir()):
        path.rename(chosen / path.name)
    return chosen.replace(index)


def star_segments(index):
    """The shared memory that STAR holds for this index. Its key is the folder's inode."""
    rows = map(str.split, Path("/proc/sysvipc/shm").read_text().splitlines()[1:])
    return {row[1] for row in rows if (int(row[0]) - index.stat().st_ino) % 2**32 == 0}
