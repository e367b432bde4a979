"""Stream a reply while threads make it, at the client's pace, and stop if the client leaves."""

import asyncio
import time
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from functools import partial

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from monorail.errors import MonorailError
from monorail.query.server.guard import logged
from monorail.query.store import Cancelled

# It is given a function that tells whether the client still waits. It yields the content type, and
# then the body.
Producer = Callable[[Callable[[], bool]], Generator[bytes, None, None]]

THREADS, HEAVY_AT_ONCE = 4, 3
HEAVY_PATIENCE_SECONDS = 60  # for a client that has stopped reading
_TURN_BYTES, _TURN_SECONDS = 1 << 20, 0.05
_HELD_BYTES = 1 << 16  # Until it has this many, a reply can still become an error.


class Workers:
    """A few threads on which replies take short turns, so that a long one delays no short one."""

    def __init__(self) -> None:
        self.threads = ThreadPoolExecutor(THREADS, "query")
        self.heavy = asyncio.Semaphore(HEAVY_AT_ONCE)


class StreamedReply(Response):
    """A streamed response. Heavy ones hold much memory throughout, so few may run at once."""

    def __init__(self, workers: Workers, produce: Producer, *, is_heavy: bool) -> None:
        super().__init__()
        self._workers, self._produce, self._is_heavy = workers, produce, is_heavy
        self._has_begun = False

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        leaving = asyncio.create_task(_until_disconnected(receive))
        try:
            async with self._workers.heavy if self._is_heavy else nullcontext():
                await self._stream(send, lambda: not leaving.done())
        except (Cancelled, TimeoutError):
            pass
        except (MonorailError, OSError) as error:
            if not self._has_begun:
                raise
            # HTTP clients notice the missing last chunk. This line is for a pipe's reader.
            await self._send(send, f"\nerror: The reply is incomplete. {logged(error)}".encode())
        finally:
            leaving.cancel()

    async def _stream(self, send: Send, is_wanted: Callable[[], bool]) -> None:
        chunks, loop = self._produce(is_wanted), asyncio.get_running_loop()
        take_turn = partial(loop.run_in_executor, self._workers.threads, _turn, chunks)
        held: list[bytes] = []
        turn, is_done = take_turn(), False
        try:
            while not is_done and is_wanted():
                made, is_done = await turn
                held += made
                if not is_done:
                    turn = take_turn()  # The next part is made while this one is sent.
                if not self._has_begun:
                    if not is_done and sum(map(len, held)) < _HELD_BYTES:
                        continue
                    headers = [(b"content-type", held.pop(0)), (b"vary", b"Accept, User-Agent")]
                    if is_done:
                        headers.append((b"content-length", b"%d" % sum(map(len, held))))
                    await send({"type": "http.response.start", "status": 200, "headers": headers})
                    self._has_begun = True
                await self._send(send, b"".join(held), is_last=is_done)
                held.clear()
        finally:
            await asyncio.gather(turn, return_exceptions=True)
            with suppress(ValueError):  # At shutdown, a thread may be in the middle of its turn.
                chunks.close()

    async def _send(self, send: Send, body: bytes, *, is_last: bool = False) -> None:
        async with asyncio.timeout(HEAVY_PATIENCE_SECONDS if self._is_heavy else None):
            await send({"type": "http.response.body", "body": body, "more_body": not is_last})


def _turn(chunks: Generator[bytes, None, None]) -> tuple[list[bytes], bool]:
    """Take chunks for one turn, and return them with whether the reply is complete."""
    made, deadline = [], time.monotonic() + _TURN_SECONDS
    size = 0
    for chunk in chunks:
        if chunk:
            made.append(chunk)
            size += len(chunk)
        if size >= _TURN_BYTES or time.monotonic() > deadline:
            return made, False
    return made, True


async def _until_disconnected(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
