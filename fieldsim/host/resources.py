"""What this process may use: cores and memory, within the limits of its container or job."""

import os
import resource
import shutil
from collections.abc import Iterator
from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")


def allowed_cores() -> frozenset[int]:
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def usable_threads(sharers: int = 1) -> int:
    """`sharers` is how many ranks may run on this process's cores."""
    limits = [len(allowed_cores()) // sharers]
    for quota, period in (text.split() for text in _cgroup_values("cpu.max")):
        if quota.isdigit():
            limits.append(round(int(quota) / int(period)) // sharers)
    if (per_task := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdigit():
        limits.append(int(per_task))
    return max(1, min(limits))


def usable_memory(processes: int = 1) -> int:
    """For that many processes like this one, together."""
    limits = [*_cgroup_values("memory.max"), *_cgroup_values("memory.limit_in_bytes", "memory")]
    held = psutil.Process().memory_info()
    # These are `ulimit -v` and `ulimit -d`.
    for kind, used in ((resource.RLIMIT_AS, held.vms), (resource.RLIMIT_DATA, held.rss)):
        if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits.append(str(processes * max(0, most - used)))
    return min([psutil.virtual_memory().available, *(int(n) for n in limits if n.isdigit())])


def free_disk(path: Path) -> int:
    """Where `path` lies or would lie."""
    path = path.absolute()
    return shutil.disk_usage(
        next(folder for folder in (path, *path.parents) if folder.exists())
    ).free


def _cgroup_values(name: str, controller: str = "") -> Iterator[str]:
    """The file `name` of this process's control group and of each above it."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
        for _, controllers, group in (line.split(":", 2) for line in lines):
            if controller in controllers.split(","):
                for folder in (Path(group), *Path(group).parents):
                    file = _CGROUPS / controller / folder.relative_to("/") / name
                    if file.exists():
                        yield file.read_text().strip()
    except OSError:
        return


def format_bytes(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"
