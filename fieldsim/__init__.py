"""A fast neural-field simulator. docs/python.md describes the public names, which are these."""

import importlib
from typing import TYPE_CHECKING, Any

from fieldsim.errors import BadInput, FieldsimError, FieldsimWarning, Interrupted, RunFailed
from fieldsim.version import __version__

if TYPE_CHECKING:
    from fieldsim.analysis.dispersion import dispersion
    from fieldsim.analysis.evoked import evoked
    from fieldsim.analysis.export import export, to_mne
    from fieldsim.analysis.prediction import predicted_spectrum
    from fieldsim.analysis.snapshots import frames, spatial_spectrum
    from fieldsim.analysis.stability import stability
    from fieldsim.api import convert, dry_run, run, sweep
    from fieldsim.eeg.classifying.classifier import classify
    from fieldsim.eeg.classifying.training import train, validate
    from fieldsim.eeg.fitting.fit import fit
    from fieldsim.eeg.fitting.model import gain_spectrum, loop_gains
    from fieldsim.eeg.reading.recording import read_recording
    from fieldsim.eeg.spectra import spectrogram, spectrum
    from fieldsim.eeg.tracking.features import arma, higuchi
    from fieldsim.eeg.tracking.kalman import Tracker
    from fieldsim.eeg.tracking.track import track
    from fieldsim.models.describe import describe_model, list_models
    from fieldsim.plots.dispersion import plot_dispersion
    from fieldsim.plots.evoked import plot_evoked
    from fieldsim.plots.fitting import plot_fit
    from fieldsim.plots.frames import plot_frames, save_movie
    from fieldsim.plots.members import plot_measure
    from fieldsim.plots.spectra import plot_spectrogram, plot_spectrum
    from fieldsim.plots.stability import plot_stability
    from fieldsim.plots.tracking import plot_classes, plot_track
    from fieldsim.store.reader import open_store
    from fieldsim.store.sweeps import open_sweep
    from fieldsim.tools.bench import bench
    from fieldsim.tools.convergence import convergence
    from fieldsim.tools.doctor import doctor
    from fieldsim.tools.starter import init

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "Tracker": "eeg.tracking.kalman",
    "arma": "eeg.tracking.features",
    "bench": "tools.bench",
    "classify": "eeg.classifying.classifier",
    "convergence": "tools.convergence",
    "convert": "api",
    "describe_model": "models.describe",
    "dispersion": "analysis.dispersion",
    "doctor": "tools.doctor",
    "dry_run": "api",
    "evoked": "analysis.evoked",
    "export": "analysis.export",
    "fit": "eeg.fitting.fit",
    "frames": "analysis.snapshots",
    "gain_spectrum": "eeg.fitting.model",
    "higuchi": "eeg.tracking.features",
    "init": "tools.starter",
    "list_models": "models.describe",
    "loop_gains": "eeg.fitting.model",
    "open_store": "store.reader",
    "open_sweep": "store.sweeps",
    "plot_classes": "plots.tracking",
    "plot_dispersion": "plots.dispersion",
    "plot_evoked": "plots.evoked",
    "plot_fit": "plots.fitting",
    "plot_frames": "plots.frames",
    "plot_measure": "plots.members",
    "plot_spectrogram": "plots.spectra",
    "plot_spectrum": "plots.spectra",
    "plot_stability": "plots.stability",
    "plot_track": "plots.tracking",
    "predicted_spectrum": "analysis.prediction",
    "read_recording": "eeg.reading.recording",
    "run": "api",
    "save_movie": "plots.frames",
    "spatial_spectrum": "analysis.snapshots",
    "spectrogram": "eeg.spectra",
    "spectrum": "eeg.spectra",
    "stability": "analysis.stability",
    "sweep": "api",
    "to_mne": "analysis.export",
    "track": "eeg.tracking.track",
    "train": "eeg.classifying.training",
    "validate": "eeg.classifying.training",
}

__all__ = [
    "BadInput",
    "FieldsimError",
    "FieldsimWarning",
    "Interrupted",
    "RunFailed",
    "Tracker",
    "__version__",
    "arma",
    "bench",
    "classify",
    "convergence",
    "convert",
    "describe_model",
    "dispersion",
    "doctor",
    "dry_run",
    "evoked",
    "export",
    "fit",
    "frames",
    "gain_spectrum",
    "higuchi",
    "init",
    "list_models",
    "loop_gains",
    "open_store",
    "open_sweep",
    "plot_classes",
    "plot_dispersion",
    "plot_evoked",
    "plot_fit",
    "plot_frames",
    "plot_measure",
    "plot_spectrogram",
    "plot_spectrum",
    "plot_stability",
    "plot_track",
    "predicted_spectrum",
    "read_recording",
    "run",
    "save_movie",
    "spatial_spectrum",
    "spectrogram",
    "spectrum",
    "stability",
    "sweep",
    "to_mne",
    "track",
    "train",
    "validate",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
