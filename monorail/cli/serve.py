"""`monorail serve`"""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from monorail.system.extras import require_extra

app = typer.Typer(add_completion=False)
log = logging.getLogger(__name__)


@app.command()
def serve(
    outs: Annotated[
        list[Path],
        typer.Argument(metavar="OUT...", help="Indexed output folders. Files come from the first."),
    ],
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
    host: Annotated[
        str, typer.Option(help="The address to listen on. 0.0.0.0 lets every machine read.")
    ] = "127.0.0.1",
    allow_origin: Annotated[
        list[str] | None,
        typer.Option(metavar="URL", help="A web site that may read replies, as igv.js must."),
    ] = None,
) -> None:
    """Serve Snaptron queries, the browser page and the recount3 files, read-only."""
    require_extra("pages", "fastapi", "fastapi_offline", "uvicorn")
    from monorail.query.server.app import create_app, create_server, find_compilations
    from monorail.system.allocator import reuse_freed_memory
    from monorail.system.serving import is_loopback, listen, url_of

    reuse_freed_memory()
    compilations = find_compilations(outs)
    server = create_server(create_app(compilations, outs[0], host=host, origins=allow_origin or ()))
    with listen(host, port) as listener, suppress(KeyboardInterrupt):
        url = url_of(listener)
        if not is_loopback(host):
            log.warning("There is no password: whoever can reach this port can read the data.")
        log.info("Serving %s. Stop with Ctrl-C.", ", ".join(compilations))
        log.info("Queries are described at %sdocs, and recount3_url is %srecount3", url, url)
        print(url, flush=True)
        server.run([listener])
