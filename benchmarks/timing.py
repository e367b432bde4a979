"""Time commands or functions in turns, so that a noisy spell affects all of them alike."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

MONORAIL = [sys.executable, "-P", "-m", "monorail"]
# Generated inputs are kept here between runs.
WORK = Path(os.environ.get("MONORAIL_BENCHMARK_WORK", Path(__file__).parent / "work")).absolute()
# This names a compiled checkout of a release, with which monorail's commands are then timed too.
RELEASE = os.environ.get("MONORAIL_BENCHMARK_RELEASE")

Command = Sequence[object]

_RELEASED = ", released"


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    megabytes: float  # the peak of the largest process


def as_released(command: Command) -> Command:
    return ["env", f"PYTHONPATH={Path(RELEASE or '').absolute()}", *command]


def with_release(contenders: Mapping[str, Sequence[Command]]) -> dict[str, Sequence[Command]]:
    """Follow each contender that runs monorail with a twin that runs the release."""
    every = {}
    for name, commands in contenders.items():
        every[name] = commands
        if RELEASE and any("monorail" in command for command in commands):
            every[f"{name}{_RELEASED}"] = list(map(as_released, commands))
    return every


def measure(commands: Sequence[Command], folder: Path) -> Cost:
    """Run the commands one after another in an emptied folder, discarding what they print."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    started, cpu_seconds, kilobytes = time.perf_counter(), 0.0, 0
    for command in commands:
        # GNU time, because a child of this process would inherit its peak memory.
        with tempfile.NamedTemporaryFile("r") as usage:
            timed = ["time", "-f", "%U %S %M", "-o", usage.name, *map(str, command)]
            result = subprocess.run(
                timed, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
            )
            if result.returncode:
                sys.exit(f"{command} failed:\n{result.stderr}")
            user, system, peak = usage.read().split()
        cpu_seconds += float(user) + float(system)
        kilobytes = max(kilobytes, int(peak))
    return Cost(time.perf_counter() - started, cpu_seconds, kilobytes / 1024)


def compare(
    contenders: Mapping[str, Sequence[Command]], folder: Path, repeats: int
) -> dict[str, Cost]:
    """Print each contender's median cost, and its time as a ratio to the first one's.

    Each one's last output stays in a subfolder of its name.
    """
    asked, contenders = contenders, with_release(contenders)
    rounds = [
        {name: measure(commands, folder / name) for name, commands in contenders.items()}
        for _ in range(repeats)
    ]
    costs = {
        name: Cost(
            statistics.median(each[name].seconds for each in rounds),
            statistics.median(each[name].cpu_seconds for each in rounds),
            max(each[name].megabytes for each in rounds),
        )
        for name in contenders
    }
    peer = next(iter(costs.values()))
    print(f"{'':36}{'wall s':>9}{'ratio':>8}{'CPU s':>9}{'peak MB':>9}  each round, wall s")
    for name, cost in costs.items():
        times = " ".join(f"{each[name].seconds:.1f}" for each in rounds)
        print(
            f"{name:36}{cost.seconds:9.2f}{cost.seconds / peer.seconds:8.2f}"
            f"{cost.cpu_seconds:9.1f}{cost.megabytes:9.0f}  {times}"
        )
    for name, cost in costs.items():
        if released := costs.get(f"{name}{_RELEASED}"):
            wall, cpu = cost.seconds / released.seconds, cost.cpu_seconds / released.cpu_seconds
            print(f"{name}: {wall:.2f} of the release's time, and {cpu:.2f} of its CPU time")
    return {name: costs[name] for name in asked}


def compare_calls(title: str, contenders: Mapping[str, Callable[[], object]], repeats: int) -> None:
    """Print each function's median CPU time over all threads, and its ratio to the first one's."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(repeats):
        for name, call in contenders.items():
            started = time.process_time()
            call()
            seconds[name].append(time.process_time() - started)
    first = statistics.median(next(iter(seconds.values())))
    print(f"\n{title:44}{'CPU s':>9}{'ratio':>8}  each round")
    for name, times in seconds.items():
        median, rounds = statistics.median(times), " ".join(f"{each:.3f}" for each in times)
        print(f"  {name:42}{median:9.3f}{median / first:8.2f}  {rounds}")
