"""The memory and the cores that this process may use, within the limits of its container or batch job."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

PROCESS_FOLDER = Path("/proc/self")
# By cgroup version: the limit, the usage, and the line of memory.stat for cached files, which a run can reclaim.
_MEMORY_FILES = {
    1: ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
    2: ("memory.max", "memory.current", "inactive_file"),
}
_QUOTA_FILES = {1: ("cpu.cfs_quota_us", "cpu.cfs_period_us"), 2: ("cpu.max",)}
_LARGE_BLOCK = 24 * 2**20  # glibc takes no notice of one above 32 MB
_NO_LIMIT = 2**60  # cgroup v1 writes a number near 2⁶³ when there is no limit


class _Group(NamedTuple):
    """A Linux control group."""

    folder: Path
    version: int


def available_memory() -> float:
    """Return the number of bytes that are free now."""
    import psutil

    groups = _groups(PROCESS_FOLDER, "memory")
    return min([float(psutil.virtual_memory().available), *map(_memory_left, groups)])


@cache
def keep_freed_memory() -> None:
    """Let the C library reuse freed arrays. Fresh pages for each block of steps can take a third of a run's time.

    glibc gives a freed block back to the system unless it has seen a larger one freed. So it is shown one.
    """
    bytes(_LARGE_BLOCK)


def usable_cores() -> int:
    return _usable_cores(PROCESS_FOLDER)


@cache
def _usable_cores(process: Path) -> int:
    return math.ceil(min([_cores_of_process(), *map(_quota, _groups(process, "cpu"))]))


def _cores_of_process() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _memory_left(group: _Group) -> float:
    limit_file, usage_file, cache_key = _MEMORY_FILES[group.version]
    left = math.inf
    with suppress(OSError, ValueError):  # without a limit, the file is missing or says "max"
        if (limit := int((group.folder / limit_file).read_bytes())) < _NO_LIMIT:
            left = limit
            left -= int((group.folder / usage_file).read_bytes())
            statistics = (group.folder / "memory.stat").read_text().split()
            left += int(statistics[statistics.index(cache_key) + 1])
    return max(left, 0.0)


def _quota(group: _Group) -> float:
    """Return the group's CPU quota as a number of cores."""
    with suppress(OSError, ValueError):
        words = [word for name in _QUOTA_FILES[group.version] for word in (group.folder / name).read_text().split()]
        quota, period = map(int, words)
        if quota > 0 and period > 0:
            return quota / period
    return math.inf


@cache
def _groups(process: Path, controller: str) -> tuple[_Group, ...]:
    """Return the process's own group and all its parent groups, because all their limits apply."""
    try:
        memberships, mounts = ((process / name).read_text(errors="replace") for name in ("cgroup", "mountinfo"))
        own = {
            name: PurePosixPath(path)
            for _, names, path in (line.split(":", 2) for line in memberships.splitlines())
            for name in names.split(",")
        }
        return tuple(group for mount in mounts.splitlines() for group in _mounted_groups(mount, own, controller))
    except (OSError, ValueError):  # not Linux
        return ()


def _mounted_groups(mount: str, own: dict[str, PurePosixPath], controller: str) -> Iterator[_Group]:
    _, _, _, root, mount_point, *_, kind, _, options = mount.split(" ")
    if kind == "cgroup2":
        version, path = 2, own.get("")
    elif kind == "cgroup" and controller in options.split(","):
        version, path = 1, own.get(controller)
    else:
        return
    # A container is often shown only its own part of the tree.
    inner = path.relative_to(root) if path and path.is_relative_to(root) else PurePosixPath()
    for part in (inner, *inner.parents):
        yield _Group(Path(mount_point, part), version)
