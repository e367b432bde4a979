from concurrent.futures import ThreadPoolExecutor

import pytest

from monorail.aligners.process import PipedTool


def test_an_interruption_just_after_the_start_ends_the_tool(tmp_path, monkeypatch):
    submit = ThreadPoolExecutor.submit

    def interrupted(pool, *arguments):
        submit(pool, *arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(ThreadPoolExecutor, "submit", interrupted)
    tool = PipedTool("sleep", tmp_path)
    tool.capture("report")
    # Left alone, the tool would hold the captured pipe open and then leave this mark.
    command = ["sh", "-c", "sleep 20; touch survived"]
    with pytest.raises(KeyboardInterrupt), tool.running(command, []):
        pass
    assert not (tmp_path / "survived").exists()
