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
    """Simulate a run, and return its main recording.

    Parameters
    ----------
    source : path, dict or Model
        A run file, a dictionary with the same keys, or a model. In a dictionary, an array may stand
        for any map or series.
    output : path, optional
        The Zarr store to write.
    set : dict, optional
        Keys to change, as `--set` does: `{"v": "7 m/s", "seed": 2}`.
    backend : str
        "auto", "cuda", "cpu" or "numpy".
    threads : int, optional
        By default, all the cores that the process may use.
    resume : bool
        Go on from the store's checkpoint, if there is one.
    overwrite : bool
        Replace an existing output.
    progress : bool
        Report progress on stderr.
    gpu_block : tuple of int, optional
        The threads of a CUDA block in x and y, and the sites for each.
    steps_per_launch : int, optional
        The steps in one CUDA launch.
    vary : dict, optional
        Step an ensemble of every combination, as in `{"B": "20:30:0.1 mV", "seed": "1:10"}`. A
        member that turns non-finite gives a warning.

    Returns
    -------
    xarray.Dataset
        The recorded variables over (time, y, x), with any varied keys before those. They are read
        on demand from `output`, or held in memory without one.

    Examples
    --------
    >>> column = {"model": "liley", "time": {"duration": "1 s"}}
    >>> frames = fieldsim.run(column, set={"gamma_i": "45 /s"})
    >>> frames.h_e.shape, frames.h_e.units
    ((500, 1, 1), 'mV')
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
    """Run every combination of some values that a folder still lacks.

    Parameters
    ----------
    source : path or dict
        A run file, or a dictionary with the same keys.
    output : path
        The folder for the points' stores.
    vary : dict
        The values, as in `{"gamma_i": "25:75:10 /s", "seed": [1, 2, 3]}`.
    set : dict, optional
        Keys to change, as `--set` does: `{"v": "7 m/s", "seed": 2}`.
    backend : str
        "auto", "cuda", "cpu" or "numpy".
    threads : int, optional
        Threads for each point. By default, its share of the cores.
    jobs : int, optional
        How many points run at once. By default, as many as cores or GPUs.
    point : int, optional
        Run only this point, counted from 0, as a task of a job array does.
    overwrite : bool
        Run every point anew.
    dry_run : bool
        Only check and list the points.
    progress : bool
        Report progress on stderr.
    tasks : int, optional
        With `point`: also run every point that is a multiple of this after it.

    Returns
    -------
    dict
        A report on each of the `points`. One that fails does not stop the others: it has the
        `status` "failed", with its `error`, and gives a warning.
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
    """Check a run without stepping it.

    Parameters
    ----------
    source : path or dict
        A run file, or a dictionary with the same keys.
    set : dict, optional
        Keys to change, as `--set` does: `{"v": "7 m/s", "seed": 2}`.
    backend : str
        "auto", "cuda", "cpu" or "numpy".
    ranks : int, optional
        The number of MPI ranks to plan for.
    vary : dict, optional
        The keys of an ensemble, as `run` takes them.

    Returns
    -------
    dict
        Its step, its split over the ranks, and the memory and disk that it would take.
    """
    return estimate(Request(source, Path(), set or {}, backend, vary=vary or {}), ranks).as_dict()


def convert(
    source: str | os.PathLike[str], output: str | os.PathLike[str], *, overwrite: bool = False
) -> list[Path]:
    """Write an NFTsim file out in fieldsim's terms.

    Parameters
    ----------
    source : path
        The `.conf` file.
    output : path
        The run file to write.
    overwrite : bool
        Replace an existing output.

    Returns
    -------
    list of pathlib.Path
        The run file, and the model file and any arrays beside it.
    """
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
