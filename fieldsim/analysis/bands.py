"""Power in frequency bands."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from fieldsim.errors import BadInput

if TYPE_CHECKING:
    import xarray as xr

Bands = Mapping[str, tuple[float, float]]
EEG_BANDS: Bands = {
    "delta": (1, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "gamma": (30, 45),
}


def usable_bands(bands: Bands | None, highest: float) -> Bands:
    """Of the usual bands, those that the frame rate supports. A user's own must all fit."""
    for name, (low, high) in (bands or {}).items():
        if not 0 <= low < high <= highest:
            raise BadInput(
                f"the band {name}, {low:g} to {high:g} Hz, must rise, and end by {highest:g} Hz. "
                "For higher frequencies, record more often."
            )
    return bands or {name: edges for name, edges in EEG_BANDS.items() if edges[1] <= highest}


def band_weights(frequency: NDArray, nyquist: float, bands: Bands) -> NDArray:
    """[band, frequency], in Hz. A bin on an edge is shared, so that the bands add up."""
    width = frequency[1]
    # The first bin is centred on zero, and has only its upper half. So may the last.
    begins, ends = np.maximum(frequency - width / 2, 0), np.minimum(frequency + width / 2, nyquist)
    low, high = np.reshape(list(bands.values()), (-1, 2, 1)).transpose(1, 0, 2)
    return (
        width * np.clip(np.minimum(ends, high) - np.maximum(begins, low), 0, None) / (ends - begins)
    )


def band_power(density: "xr.DataArray", bands: Bands) -> "xr.DataArray":
    """The integral over each band."""
    import xarray as xr  # `stability` needs the rest of this file, and answers sooner without it.

    low, high = np.reshape(list(bands.values()), (-1, 2)).T
    weights = xr.DataArray(
        band_weights(density["frequency"].values, density.attrs["nyquist_hz"], bands),
        {"band": list(bands), "low_hz": ("band", low), "high_hz": ("band", high)},
        ("band", "frequency"),
    )
    return xr.dot(density, weights, dim="frequency")


def band_names(result: "xr.Dataset", separator: str) -> list[str]:
    columns = (result[name].values for name in ("band", "low_hz", "high_hz"))
    return [
        f"{name}{separator}{low:g}-{high:g} Hz" for name, low, high in zip(*columns, strict=True)
    ]
