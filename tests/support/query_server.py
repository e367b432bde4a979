"""The real Snaptron server, on loopback."""

import threading
from contextlib import contextmanager

from monorail.query.server.app import create_app, create_server, find_compilations
from monorail.system.serving import listen, url_of


@contextmanager
def serving(out, *others, **options):
    """Gives its address, without a closing slash."""
    server = create_server(create_app(find_compilations([out, *others]), out, **options))
    with listen("127.0.0.1", 0) as listener:
        address = url_of(listener).rstrip("/")
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            yield address
        finally:
            server.should_exit = True
            thread.join()
