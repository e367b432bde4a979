import socket
from contextlib import ExitStack
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest

from monorail.store.output_tree import OutputTree
from tests.support.synthetic_runs import make_catalog


@pytest.fixture(scope="session")
def catalog(tmp_path_factory):
    return make_catalog(tmp_path_factory.mktemp("catalog"))


@pytest.fixture
def out(tmp_path):
    return OutputTree(tmp_path / "my results")


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Serve a tree on loopback and give the recount3 client, which can reach nothing else."""
    stack = ExitStack()
    look_up = socket.getaddrinfo

    def loopback_only(host, *args, **kwargs):
        assert host == "127.0.0.1", f"the client tried to reach {host}"
        return look_up(host, *args, **kwargs)

    def start(out):
        handler = partial(SimpleHTTPRequestHandler, directory=out.recount3)
        server = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), handler))
        Thread(target=server.serve_forever, args=(0.01,)).start()
        stack.callback(server.shutdown)
        monkeypatch.setattr(socket, "getaddrinfo", loopback_only)
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setenv("RECOUNT3_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("RECOUNT3_CACHE_DIR", str(tmp_path / "cache"))
        import recount3

        return recount3

    with stack:
        yield start
