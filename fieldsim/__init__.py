"""A fast neural-field simulator. docs/python.md describes the public names, which are these."""

import importlib
from typing import TYPE_CHECKING, Any

from fieldsim.errors import BadInput, FieldsimError, FieldsimWarning, Interrupted, RunFailed
from fieldsim.version import __version__

if TYPE_CHECKING:
    from fieldsim.analysis.dispersion import dispersion
    from fieldsim.api import dry_run, run
    from fieldsim.engine.bench import bench
    from fieldsim.engine.doctor import doctor
    from fieldsim.models.describe import describe_model, list_models
    from fieldsim.plots.dispersion import plot_dispersion
    from fieldsim.runfile.starter import init
    from fieldsim.store.reader import open_store

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "bench": "engine.bench",
    "doctor": "engine.doctor",
    "describe_model": "models.describe",
    "dispersion": "analysis.dispersion",
    "dry_run": "api",
    "init": "runfile.starter",
    "list_models": "models.describe",
    "open_store": "store.reader",
    "plot_dispersion": "plots.dispersion",
    "run": "api",
}

__all__ = [
    "BadInput",
    "FieldsimError",
    "FieldsimWarning",
    "Interrupted",
    "RunFailed",
    "__version__",
    "bench",
    "describe_model",
    "dispersion",
    "doctor",
    "dry_run",
    "init",
    "list_models",
    "open_store",
    "plot_dispersion",
    "run",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
