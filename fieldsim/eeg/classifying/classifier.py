"""Loading a classifier, and applying it to a recording."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fieldsim.eeg.classifying.examples import table_of
from fieldsim.eeg.classifying.methods import METHODS
from fieldsim.eeg.reading.recording import origin_of
from fieldsim.eeg.tables import table_rows
from fieldsim.errors import BadInput, warn
from fieldsim.runfile.resolve import blaming
from fieldsim.store.files import save_rows, table_path
from fieldsim.store.results import Result

FORMAT_KEY, FORMAT_VERSION = "fieldsim_classifier_format", 2
SHIPPED_INDEX = Path(__file__).with_name("depth_index.json")


def classify(
    source: Any,
    classifier: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    *,
    channel: str | None = None,
    rate: str | float | None = None,
    unit: str | None = None,
    mains: str | float | None = None,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Give each row of a recording an index of depth, or the labels of your own classifier.

    This is for research. It is no monitor, and must not guide anyone's care.

    Parameters
    ----------
    source : path, array, xarray object or mne.io.Raw
        A recording, or its table from `track` or `fit`.
    classifier : path or dict, optional
        What `train` made. By default, the shipped index.
    channel : str, optional
        A channel, a variable, or a bipolar pair such as "Fp1-Fp2".
    rate : str or float, optional
        The sampling rate, such as "125 Hz", if the recording does not state it.
    unit : str, optional
        A unit or a scale, such as "mV" or "0.5 uV". Unstated values are in µV.
    mains : str or float, optional
        The hum's frequency. By default it is looked for at 50 and 60 Hz.
    output : path, optional
        A CSV file for the table.
    overwrite : bool
        Replace an existing output.

    Returns
    -------
    xarray.Dataset
        The `label` and `index` of each row, with each level's `distance` or `probability` if the
        method has one. The combined method adds `suppression` and `unfamiliar`. A row without
        enough data has no label.
    """
    path = table_path(output, overwrite, source)
    trained = _loaded(SHIPPED_INDEX if classifier is None else classifier)
    method, names = METHODS[trained["method"]], trained["levels"]
    table = table_of(
        source, method, {"channel": channel, "rate": rate, "unit": unit, "mains": mains}
    )
    with blaming(origin_of(source)):
        features = method.features(table)
    (axis,) = table["time_s"].dims
    try:
        found = method.apply(trained["learned"], features)
        labels = np.array([*names, ""])[found.levels]
        result = Result({"label": (axis, labels), "index": (axis, found.index)}, {"level": names})
        if found.measures is not None:
            result[method.measure] = ((axis, "level"), found.measures)
    except (KeyError, IndexError, TypeError, ValueError):
        raise BadInput("the classifier is damaged. Train it again.") from None
    if found.unfamiliar is not None:
        result["unfamiliar"] = (axis, found.unfamiliar)
        if "suppression" in table:
            result["suppression"] = table["suppression"].variable
    if "hfd" in table and "power" in table:
        result["power"] = table["power"].variable
        result = result.assign_coords(frequency=table["frequency"].variable)
    _warn_of_doubts(result, table, is_from_a_table=table is source or "power" not in table)
    shares = {name: float(np.mean(labels == name)) for name in names}
    result = result.assign_coords({axis: table[axis].values, "time_s": table["time_s"].variable})
    if path:
        save_rows(path, table_rows(result))
    return result.assign_attrs(method=trained["method"], rows=len(labels), shares=shares)


def _warn_of_doubts(result: xr.Dataset, table: xr.Dataset, is_from_a_table: bool) -> None:
    """Of a recording, `track` has said what was rejected."""
    if is_from_a_table and (rejected := float((table["rejected"] != "").mean())) > 0.5:
        warn(f"{rejected:.0%} of the table's rows were rejected, so the labels rest on few.")
    if "unfamiliar" not in result:
        if "suppression" in table and (table["suppression"] > 0.3).any():
            warn(
                "the EEG is suppressed at times, which this classifier cannot see: it may call "
                "that light. Use the shipped index, or train a combined one anew."
            )
        return
    if "suppression" not in result:
        warn(
            "the table has no column suppression, so the index cannot see any. Give the recording."
        )
    share = float(result["unfamiliar"].sum()) / max(int(result["index"].count()), 1)
    if share > 0.5:
        warn(
            f"{share:.0%} of this signal is unlike the EEG that the classifier learnt from, so its "
            "index may mean nothing: see the column unfamiliar. Check the channel, rate and unit."
        )


def _loaded(classifier: str | os.PathLike[str] | Mapping[str, Any]) -> Mapping[str, Any]:
    try:
        trained = classifier
        if not isinstance(trained, Mapping):
            trained = json.loads(Path(trained).expanduser().read_bytes())
        assert isinstance(trained, Mapping)
        if trained[FORMAT_KEY] <= FORMAT_VERSION:
            assert trained["method"] in METHODS and trained["levels"]
            return trained
    except OSError as error:
        raise BadInput(f"cannot read {classifier}: {error.strerror}. Check the name.") from None
    except (AssertionError, KeyError, TypeError, ValueError, RecursionError):
        raise BadInput(
            "that is no classifier of fieldsim's. `fieldsim train` writes one."
        ) from None
    raise BadInput("the classifier has a newer format than this fieldsim reads. Upgrade fieldsim.")
