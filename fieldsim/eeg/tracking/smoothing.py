"""A backward pass over the filter's parameters, by Rauch, Tung and Striebel's method.

A filter knows only the past, so it trails a drift. The model's state forgets within a second, and
so the parameters at the end of each second form a random walk that can be smoothed alone.
"""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from fieldsim.eeg.reading.channels import Array
from fieldsim.eeg.tracking.kalman import Tracker
from fieldsim.equations.units import parse_unit


def smoothed(tracker: Tracker, pieces: Iterable[Array]) -> xr.Dataset:
    """What a new tracker's `feed` gives for the pieces, with estimates that use all of them."""
    tracker.beliefs = []
    table = xr.concat(map(tracker.feed, pieces), "time_s")
    means, covariances = (np.array(part) for part in zip(*tracker.beliefs, strict=True))
    walk = np.diag(tracker.arrays["walk_variance"] / tracker.step)
    restarted = table["restarts"].values > 0
    for now in reversed(range(len(means) - 1)):
        if not restarted[now + 1]:
            predicted = covariances[now] + walk
            gain = covariances[now] @ np.linalg.pinv(predicted, hermitian=True)
            means[now] += gain @ (means[now + 1] - means[now])
            covariances[now] += gain @ (covariances[now + 1] - predicted) @ gain.T
    # A row stands for its whole second, and so for the mean of that second's two ends.
    middles = (means + np.vstack([means[:1], means[:-1]])) / 2
    middles = np.clip(middles, tracker.arrays["low"], tracker.arrays["high"])
    sds = np.sqrt(np.einsum("tii->ti", covariances).clip(0))
    for index, (name, declared) in enumerate(tracker.dynamics.declared.items()):
        scale = float(parse_unit(declared.unit).scale)
        table[name].values[:] = middles[:, index] / scale
        table[f"{name}_sd"].values[:] = sds[:, index] / scale
    return table
