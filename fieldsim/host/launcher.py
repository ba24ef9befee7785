"""What mpiexec or srun says about this process. Reading it needs no MPI."""

import os
from dataclasses import dataclass
from pathlib import Path

# An mpiexec inside a Slurm job sets both kinds, and then its own are the true ones.
_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", ["OMPI_COMM_WORLD_LOCAL_RANK"]),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE", ["MV2_COMM_WORLD_LOCAL_RANK"]),
    ("PMI_RANK", "PMI_SIZE", ["MPI_LOCALRANKID", "PALS_LOCAL_RANKID", "SLURM_LOCALID"]),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS", ["SLURM_LOCALID"]),
    ("PALS_RANKID", None, ["PALS_LOCAL_RANKID"]),
    ("PMIX_RANK", None, ["SLURM_LOCALID"]),
)
_ALWAYS_MPIEXEC = ("OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK")


@dataclass(frozen=True)
class Launch:
    """`size`, and the `local_rank` on the node, are None if the launcher does not tell."""

    rank: int = 0
    size: int | None = 1
    local_rank: int | None = None


def launch() -> Launch:
    for rank, size, local in _VARIABLES:
        if all(os.environ.get(name, "").isdigit() for name in (rank, size) if name):
            local_rank = next((os.environ[name] for name in local if name in os.environ), "")
            by_mpiexec = rank in _ALWAYS_MPIEXEC or "MPI_LOCALRANKID" in os.environ
            if not by_mpiexec and _in_srun_shell():
                break
            return Launch(
                int(os.environ[rank]),
                int(os.environ[size]) if size else None,
                int(local_rank) if local_rank.isdigit() else None,
            )
    return Launch()


def _in_srun_shell() -> bool:
    """`srun -n 4 --pty bash` gives its shell the variables of the first of four tasks. An srun in
    that shell passes them on, but then the task is this process or a script."""
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_PROCID") != "0":
        return False
    task = os.environ.get("SLURM_TASK_PID", "")
    if task == str(os.getpid()):
        return False
    try:
        program, *arguments = (
            Path("/proc", task or "none", "cmdline").read_text().strip("\0").split("\0")
        )
    except (OSError, ValueError):
        return True
    return not (program.endswith("sh") and any(not word.startswith("-") for word in arguments))
