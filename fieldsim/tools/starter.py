"""Run files to start from: a model's template, a shipped run, or a row of a fit."""

import os
from pathlib import Path

from fieldsim.errors import BadInput, spelled_as, suggestion
from fieldsim.models import SHIPPED
from fieldsim.runfile.shipped import shipped_runs, template


def init(
    path: str | os.PathLike[str] = "run.toml",
    *,
    model: str = "liley",
    run: str | None = None,
    fit: str | os.PathLike[str] | None = None,
    row: int | None = None,
    overwrite: bool = False,
) -> Path:
    """Write a run file to start from.

    Parameters
    ----------
    path : path
        Where to write it.
    model : str
        The shipped model whose commented template is written.
    run : str, optional
        A shipped run to write instead, such as "propofol-bolus".
    fit : path, optional
        A table from `fit`, one of whose rows is written instead.
    row : int, optional
        That row, counted from 1. By default, the first that was fitted.
    overwrite : bool
        Replace an existing output.

    Returns
    -------
    pathlib.Path
        The run file. A fit may need a model file and a series of noise beside it.

    Examples
    --------
    >>> fieldsim.init("bolus.toml", run="propofol-bolus").name
    'bolus.toml'
    """
    path = Path(path).expanduser()
    if (model != "liley") + (run is not None) + (fit is not None) > 1:
        raise BadInput("--model, --run and --fit each choose the whole file. Give one of them.")
    if row is not None and fit is None:
        raise BadInput("--row chooses from a fit's table. Add --fit TABLE.csv.")
    if fit is None:
        files = {path: _shipped_file(model, run).read_bytes()}
    else:
        from fieldsim.eeg.fitting.to_run import files_of_row

        files = files_of_row(Path(fit).expanduser(), row, path)
    if not overwrite and (taken := [file for file in files if file.exists()]):
        raise BadInput(f"{taken[-1]} exists already. Give another name, or --overwrite.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        for file, content in files.items():
            file.write_bytes(content)
    except OSError as error:
        raise BadInput(f"cannot write {path}: {error.strerror}. Give another name.") from None
    return path


def _shipped_file(model: str, run: str | None) -> Path:
    runs = shipped_runs()
    if run is not None:
        if (name := spelled_as(Path(run).name.removesuffix(".toml"), runs)) is None:
            raise BadInput(f'there is no shipped run "{run}". Choose from: {", ".join(runs)}.')
        return runs[name]
    if name := spelled_as(model, SHIPPED):
        return template(name)
    hint = f"For that run, give --run {model}." if model in runs else suggestion(model, SHIPPED)
    raise BadInput(f'there is no model "{model}". {hint}')
