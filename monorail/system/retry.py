"""Retry an operation after transient errors, with pauses that grow."""

import logging
import math
import random
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar, cast

from tenacity import RetryCallState, Retrying, retry_if_exception_type, stop_after_delay

from monorail.errors import MonorailError

logger = logging.getLogger(__name__)

T = TypeVar("T")

# Pauses are stretched at random by up to this factor, so that the many jobs which met one outage
# do not all come back together.
_JITTER = 1.5


class TransientError(Exception):
    """An attempt failed, and another may succeed.

    The message is logged, so it must not contain a URL, which could hold a secret. `retry_after`
    is the number of seconds that the server asked us to wait.
    """

    def __init__(self, reason: str, *, retry_after: float = 0.0) -> None:
        super().__init__(reason)
        self.retry_after = retry_after


class Unavailable(MonorailError):
    """Every attempt to fetch something failed, although the request seems correct."""


@dataclass(frozen=True)
class Backoff:
    """How long to pause between attempts, and when to give up. Times are in seconds."""

    first_pause: float
    growth: float = 2.0
    longest_pause: float = math.inf  # A server that asks for a longer pause is not tried again.
    attempts: float = math.inf  # in a row without progress
    time_limit: float = math.inf

    def pause(self, failures: int) -> float:
        """Return the pause to take after this many failures in a row."""
        steps = min(max(failures - 1, 0), 100)  # A higher power could overflow.
        pause = min(self.first_pause * self.growth**steps, self.longest_pause / _JITTER)
        return pause * random.uniform(1, _JITTER)


def retry(
    attempt: Callable[[], T],
    backoff: Backoff,
    *,
    progress: Callable[[], int] = lambda: 0,
    before_pause: Callable[[TransientError, float], None] = lambda error, seconds: None,
) -> T:
    """Call `attempt` until it raises no TransientError, and return its result.

    `progress` measures the work done so far, such as the bytes downloaded. An attempt that gets
    further than all before it resets the count of failures.

    Raises the last TransientError when `backoff` allows no more attempts.
    """
    failures, furthest = 0, progress()

    def count_failure(state: RetryCallState) -> None:
        nonlocal failures, furthest
        reached = progress()
        failures = 0 if reached > furthest else failures + 1
        furthest = max(furthest, reached)

    def should_stop(state: RetryCallState) -> bool:
        return (
            failures >= backoff.attempts
            or _error_of(state).retry_after > backoff.longest_pause
            or stop_after_delay(backoff.time_limit)(state)
        )

    return Retrying(
        retry=retry_if_exception_type(TransientError),
        after=count_failure,
        stop=should_stop,
        wait=lambda state: max(_error_of(state).retry_after, backoff.pause(failures)),
        before_sleep=lambda state: before_pause(_error_of(state), state.upcoming_sleep),
        sleep=time.sleep,
        reraise=True,
    )(attempt)


def retry_fetch(
    attempt: Callable[[], T],
    what: str,
    backoff: Backoff,
    *,
    progress: Callable[[], int] = lambda: 0,
) -> T:
    """Retry an attempt to fetch `what`, logging each pause. Raises Unavailable on giving up."""

    def log(error: TransientError, seconds: float) -> None:
        logger.info("%s: %s; trying again in %.0f s", what, error, seconds)

    try:
        return retry(attempt, backoff, progress=progress, before_pause=log)
    except TransientError as error:
        reason = str(error)
        if error.retry_after > backoff.longest_pause:
            reason += f", with a request to wait {error.retry_after:,.0f} s"
    # Raised out here, so that it keeps no link to a library's exception, which may quote a URL.
    raise Unavailable(f"{what}: cannot be fetched ({reason}). Try again later.")


def _error_of(state: RetryCallState) -> TransientError:
    assert state.outcome is not None
    return cast(TransientError, state.outcome.exception())
