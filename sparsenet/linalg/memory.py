"""How much more memory this process may take."""

import sys
from collections.abc import Iterator
from pathlib import Path

from sparsenet.errors import AdjustmentError

TOO_SMALL_TO_CHECK = 32 * 2**20
# Address space for the buffers of BLAS and the stacks of threads. OpenBLAS retries for ever if it cannot map a buffer.
ADDRESSES_RESERVED = 256 * 2**20
CGROUP_ROOT = Path("/sys/fs/cgroup")
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")
# By controller, which is empty in version 2: the files of the limit and of the use, and the statistics of file cache.
CGROUP_FILES = {
    "": ("memory.max", "memory.current", ("inactive_file", "active_file")),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_inactive_file", "total_active_file")),
}


def require_memory(needed: int, unknowns: int, nonzeros: int, advice: str = "") -> None:
    """Raise AdjustmentError unless `needed` more bytes fit."""
    if needed < TOO_SMALL_TO_CHECK:
        return
    available, limit = min(_headrooms())
    if needed > available:
        refusal = (
            f"Solving for {unknowns:,} unknowns ({nonzeros:,} nonzeros in the factor) needs an estimated "
            f"{_in_units(needed)} of memory, but only {_in_units(max(available, 0))} is available {limit}. "
            f"It is short by at least {_in_units(needed - available)}."
        )
        raise AdjustmentError(f"{refusal} {advice}".strip())


def _in_units(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def _headrooms() -> Iterator[tuple[int, str]]:
    import psutil

    yield psutil.virtual_memory().available, "on this machine"
    if sys.platform == "linux":
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        if limit != resource.RLIM_INFINITY:
            in_use = psutil.Process().memory_info().vms + ADDRESSES_RESERVED
            yield limit - in_use, "under the process's limit on address space"
        for headroom in _cgroup_headrooms():
            yield headroom, "under the container's memory limit"


def _cgroup_headrooms() -> Iterator[int]:
    """A limit may be set on the process's own group or on any above it. File cache gives way when memory is needed."""
    try:
        memberships = [line.split(":", 2) for line in CGROUP_MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return
    for _, controller, path in memberships:
        if controller not in CGROUP_FILES:
            continue
        limit_file, use_file, cache_names = CGROUP_FILES[controller]
        group = Path(path.lstrip("/"))
        for level in (group, *group.parents):
            folder = CGROUP_ROOT / controller / level
            try:
                headroom = int((folder / limit_file).read_text()) - int((folder / use_file).read_text())
                statistics = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
            except (OSError, ValueError):  # No such group here, or its limit is "max".
                continue
            yield headroom + sum(int(statistics.get(name, 0)) for name in cache_names)
