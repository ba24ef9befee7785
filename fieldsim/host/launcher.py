"""What mpiexec or srun says about this process. Reading it needs no MPI."""

import os
from dataclasses import dataclass

# An mpiexec inside a Slurm job sets both kinds, and then its own are the true ones.
_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    ("PALS_RANKID", None),
    ("PMIX_RANK", None),
)


@dataclass(frozen=True)
class Launch:
    """`size` is None if the launcher does not tell."""

    rank: int = 0
    size: int | None = 1


def launch() -> Launch:
    for rank, size in _VARIABLES:
        if all(os.environ.get(name, "").isdigit() for name in (rank, size) if name):
            return Launch(int(os.environ[rank]), int(os.environ[size]) if size else None)
    return Launch()
