"""Check memory and disk space, so that long work is refused up front and not killed midway."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from monorail.errors import MonorailError

# For cgroups v2 and v1: the mount point, the limit file, the usage file, and the prefix of the
# totals in memory.stat.
_CGROUP_V2 = "sys/fs/cgroup", "memory.max", "memory.current", ""
_CGROUP_V1 = "sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"


class _CgroupMemory(NamedTuple):
    limit: int
    available: int  # counts the file cache as free, because the kernel can drop it


def total_memory(root: Path = Path("/")) -> int:
    """Return the machine's memory in bytes, or the limit of this container or cluster job."""
    return min([int(psutil.virtual_memory().total), *(each.limit for each in _cgroups(root))])


def available_memory(root: Path = Path("/")) -> int:
    """Return the part of `total_memory` that is not in use."""
    in_cgroups = (each.available for each in _cgroups(root))
    return min([int(psutil.virtual_memory().available), *in_cgroups])


def _cgroups(root: Path) -> Iterator[_CgroupMemory]:
    """Yield the memory of each cgroup that limits this process."""
    membership = root / "proc/self/cgroup"
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, limit_file, use_file, prefix = _CGROUP_V1 if controllers else _CGROUP_V2
        group = Path(name.lstrip("/"))
        for folder in (root / mount / each for each in (group, *group.parents)):
            # A group without a limit has no such file, or has "max" in it.
            with suppress(OSError, ValueError):
                limit, use = (int((folder / file).read_text()) for file in (limit_file, use_file))
                stats = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                cache = sum(int(stats.get(f"{prefix}{k}_file", 0)) for k in ("active", "inactive"))
                yield _CgroupMemory(limit, max(0, limit - use + cache))


def require_memory(needed: int, purpose: str, advice: str = "") -> None:
    if (available := available_memory()) < needed:
        raise MonorailError(
            f"{purpose} needs about {_size(needed)} of memory, and {_size(available)} is "
            "available. Ask for more memory, or build on a larger machine and copy the folder."
            f" {advice}".rstrip()
        )


def require_disk(needed: int, folder: Path, purpose: str) -> None:
    if (free := shutil.disk_usage(folder).free) < needed:
        raise MonorailError(
            f"{purpose} needs about {_size(needed)} of disk, and {folder} has {_size(free)} "
            "free. Make room, or choose another --out."
        )


def _size(count: int) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"
