from types import SimpleNamespace

import pytest

from monorail.system import retry as retry_module
from monorail.system.retry import Backoff, TransientError, retry


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(retry_module, "time", SimpleNamespace(sleep=taken.append))
    return taken


def fail():
    raise TransientError("busy")


def test_only_new_progress_resets_the_count_of_failures(pauses):
    sizes = iter([0, 0, 0, 5, 2, 5, 5])
    with pytest.raises(TransientError, match="busy"):
        retry(fail, Backoff(1, attempts=3), progress=sizes.__next__)
    assert [int(pause) for pause in pauses] == [1, 2, 1, 1, 2]


def test_pauses_still_vary_at_their_limit(pauses):
    with pytest.raises(TransientError):
        retry(fail, Backoff(1, longest_pause=3, attempts=1200))
    assert all(2 <= pause <= 3 for pause in pauses[1:])
    assert len(set(pauses[-10:])) == 10


def test_a_time_limit_or_another_error_ends_the_attempts(pauses):
    with pytest.raises(TransientError):
        retry(fail, Backoff(1, time_limit=0))
    with pytest.raises(ZeroDivisionError):
        retry(lambda: 1 / 0, Backoff(1))
    assert not pauses
