"""What is asked of a run, and what it reports."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from fieldsim.backends.base import Tuning
from fieldsim.description.run import Run
from fieldsim.runfile.ensembles import load_ensemble
from fieldsim.runfile.resolve import Source


@dataclass(frozen=True)
class Request:
    source: Source
    output: Path
    overrides: Mapping[str, Any] = field(default_factory=dict)
    backend: str = "auto"
    resume: bool = False
    overwrite: bool = False
    progress: bool = False
    tuning: Tuning = field(default_factory=Tuning)
    vary: Mapping[str, Any] = field(default_factory=dict)

    def load(self) -> Run:
        return load_ensemble(self.source, self.overrides, self.vary)

    @property
    def path(self) -> Path:
        """Only rank 0 may ask. NFS would remember for a minute that it did not exist."""
        return self.output.expanduser().resolve()


@dataclass(frozen=True)
class Summary:
    """What a run will take, or took. `seconds` is the time in the run loop. `failure` tells of an
    ensemble's members that turned non-finite."""

    model: str
    backend: str
    ranks: int
    rows_per_rank: tuple[int, int]
    halo_rows: int
    step_s: float
    substeps: int
    steps: int
    frames: int
    memory_bytes_per_rank: int
    device_bytes_per_rank: int
    frame_bytes: int
    checkpoint_bytes: int
    seconds: float | None = None
    site_steps_per_s: float | None = None
    members: int | None = None
    failure: str | None = None

    def as_dict(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value is not None}
