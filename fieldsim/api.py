"""Running from Python."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fieldsim.backends.base import Tuning
from fieldsim.description.given import with_kept
from fieldsim.errors import BadInput, warn
from fieldsim.host.launcher import launch
from fieldsim.models import load_model
from fieldsim.runfile.resolve import Source, blaming
from fieldsim.simulation.simulate import Request, estimate, simulate
from fieldsim.simulation.sweep import Sweep, run_sweep
from fieldsim.store.files import replacing, require_free
from fieldsim.store.reader import groups_of, open_store


def run(
    source: Source,
    output: str | os.PathLike[str] | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    backend: str = "auto",
    threads: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    gpu_block: Sequence[int] | None = None,
    steps_per_launch: int | None = None,
    vary: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Simulate a run file, a dictionary with the same keys or a `Model`, and return the main
    recording. In a dictionary, an array may stand for any map or series.

    With `output`, the frames go to that Zarr store and are read from it on demand. Without, they
    are returned in memory. `set` changes keys as `--set` does: `{"v": "7 m/s", "seed": 2}`.

    `vary` makes an ensemble of every combination, as in `{"B": "20:30:0.1 mV", "seed": "1:10"}`.
    Each varied key is then a leading dimension. A member that turns non-finite gives a warning.
    """

    def into(path: Path) -> xr.Dataset:
        tuning = Tuning.asked(threads, gpu_block, steps_per_launch)
        choices = backend, resume, overwrite, progress, tuning
        if failure := simulate(Request(source, path, set or {}, *choices, vary or {})).failure:
            warn(failure)
        return open_store(path)

    if output is not None:
        return into(Path(output))
    if launch().size != 1 or resume:
        raise BadInput("a run over MPI ranks, or one that is resumed, needs an output. Give one.")
    with tempfile.TemporaryDirectory(prefix="fieldsim-") as folder:
        path = Path(folder, "run.zarr")
        frames = into(path)
        if groups := groups_of(path):
            warn(f"the recordings {', '.join(groups)} are kept only if the run has an output.")
        # The store is about to go, with any model and arrays that it keeps.
        frames.attrs["run"] = with_kept(frames.attrs["run"], lambda name: _loaded(path / name))
        return frames.load()


def _loaded(file: Path) -> Any:
    return load_model(str(file)) if file.suffix == ".py" else np.load(file)


def sweep(
    source: Source,
    output: str | os.PathLike[str],
    *,
    vary: Mapping[str, Any],
    set: Mapping[str, Any] | None = None,
    backend: str = "auto",
    threads: int | None = None,
    jobs: int | None = None,
    point: int | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
    progress: bool = False,
    tasks: int | None = None,
) -> dict[str, Any]:
    """Run every combination of `vary` that the folder `output` still lacks, and report on each.

    `vary` is like `{"gamma_i": "25:75:10 /s", "seed": [1, 2, 3]}`. A point that fails does not
    stop the others: it has the `status` "failed", with its `error`, and gives a warning.
    """
    tuning = Tuning.asked(threads, None, None)
    request = Request(source, Path(output), set or {}, backend, False, overwrite, progress, tuning)
    report = run_sweep(Sweep.of(request, vary), jobs, point, dry_run, tasks)
    failed = [point for point in report["points"] if point["status"] == "failed"]
    if failed and not progress:
        warn(f"{len(failed)} points failed, such as {failed[0]['store']}: {failed[0]['error']}")
    return report


def dry_run(
    source: Source,
    *,
    set: Mapping[str, Any] | None = None,
    backend: str = "auto",
    ranks: int | None = None,
    vary: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Check a run, and return its step, its split, and the memory and disk that it would take."""
    return estimate(Request(source, Path(), set or {}, backend, vary=vary or {}), ranks).as_dict()


def convert(
    source: str | os.PathLike[str], output: str | os.PathLike[str], *, overwrite: bool = False
) -> list[Path]:
    """Write an NFTsim file out as the run file `output`, with a model file and any arrays beside
    it. Returns the files."""
    from fieldsim.runfile.nftsim.files import as_files, read_conf

    path = Path(output).expanduser()
    if path.suffix.lower() != ".toml":
        raise BadInput(f"{path} must end in .toml.")
    with blaming(str(source)):
        files = as_files(read_conf(Path(source).expanduser()), path)
    for each in files:
        require_free(each, overwrite)
    for each, content in files.items():
        with replacing(each) as draft:
            draft.write_bytes(content)
    return list(files)
