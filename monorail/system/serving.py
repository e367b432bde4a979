"""Start a web server, for the grid's dashboard and for Snaptron."""

import ipaddress
import re
import socket
from typing import Any

import uvicorn
from starlette.types import ASGIApp

from monorail.errors import InputError


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def admits_host(listening_on: str, header: str) -> bool:
    """Tell whether a request with this Host header may be served.

    This prevents DNS rebinding: a web site can point its own name at loopback, but its requests
    then carry that name in the header.
    """
    name = re.sub(r":\d+$", "", header).strip("[]")
    return is_loopback(name) or not is_loopback(listening_on)


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        problem = f"cannot be listened on: {(error.strerror or '').partition(' (')[0]}"
        raise InputError.at(f"{host}:{port}", problem, "Choose another --port or --host") from None
    # Connections inherit this option. Without it, a response's body waits 40 ms for the
    # acknowledgement of its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def make_server(app: ASGIApp, **settings: Any) -> uvicorn.Server:
    config = uvicorn.Config(app, log_config=None, access_log=False, ws="none", **settings)
    return uvicorn.Server(config)
