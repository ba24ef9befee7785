"""What a fit's table comes to, and what should make its reader doubt it."""

from typing import Any

import numpy as np
import xarray as xr

from fieldsim.errors import warn

# In Hz. The published rule needs at least this.
_CLASS_BAND = (2, 35)


def free_names(table: xr.Dataset) -> list[str]:
    """Of a fit with a model."""
    return [str(name) for name in table.variables if f"{name}_median" in table]


def summary(table: xr.Dataset) -> dict[str, Any]:
    fitted = table["rejected"].values == ""
    facts: dict[str, Any] = {
        "spectra": len(fitted),
        "fitted": int(fitted.sum()),
        "band_hz": table["frequency"].values[[0, -1]].tolist(),
        "bins": table.sizes["frequency"],
    }
    shown = ["X", "Y", "Z", "rms_error", "acceptance", "ess"]
    if names := free_names(table):
        shown = [*names, "rms_log10", "r_hat", "ess"]
        loose = [words.split() for words in table["unconstrained"].values[fitted]]
        facts["converged"] = int((table["converged"] == "yes").sum())
        facts["unconstrained"] = {name: sum(name in each for each in loose) for name in names}
    medians = {name: float(np.median(table[name][fitted])) for name in shown if fitted.any()}
    return facts | {"median": medians}


def warn_of_doubts(table: xr.Dataset) -> None:
    count, fitted = table.attrs["spectra"], table.attrs["fitted"]
    if unstable := int((table["rejected"] == "unstable").sum()):
        warn(
            f"{unstable} of {count} rows are blank: their best fits are not stable in every mode. "
            "Narrow the ranges."
        )
    if missed := fitted - table.attrs.get("converged", fitted):
        warn(
            f"the chains did not converge for {missed} of {fitted} spectra, whose intervals are "
            "rough: see r_hat and ess. Raise --samples, or free fewer parameters."
        )
    low, high = table.attrs["band_hz"]
    if "published_class" in table and (low > _CLASS_BAND[0] or high < _CLASS_BAND[1]):
        warn(
            f"published_class was defined on fits from 1 to 45 Hz, and does not apply to {low:g} "
            f"to {high:g} Hz. There it calls many waking people other than conscious."
        )
