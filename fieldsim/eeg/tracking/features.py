"""Features of short epochs. Each function works along the last axis."""

import numpy as np
from numpy.typing import ArrayLike

from fieldsim.eeg.reading.channels import Array
from fieldsim.errors import BadInput

_FEWEST_SAMPLES, _LONGEST_AR, _ROUNDS = 20, 200, 12
# This share of white noise keeps a pure tone off the unit circle.
_FLOOR = 1e-10


def _series(values: ArrayLike, fewest: int) -> Array:
    series = np.atleast_1d(np.asarray(values, np.float64))
    if series.shape[-1] < fewest:
        raise BadInput(f"this needs {fewest} samples or more, not {series.shape[-1]}.")
    return series


def higuchi(values: ArrayLike, *, longest_lag: int = 8) -> Array:
    """Measure Higuchi's fractal dimension.

    Parameters
    ----------
    values : array
        Signals along the last axis.
    longest_lag : int
        The coarsest spacing, in samples, at which the length is measured.

    Returns
    -------
    numpy.ndarray
        For each row: 1 for a smooth curve, 2 for white noise, and NaN for a constant.

    Examples
    --------
    >>> print(f"{float(fieldsim.higuchi(np.arange(100.0))):.2f}")
    1.00
    """
    if longest_lag < 2:
        raise BadInput(f"longest_lag must be 2 or more, not {longest_lag}.")
    series, lags = _series(values, 2 * longest_lag), np.arange(1, longest_lag + 1)
    lengths = [
        np.mean([np.abs(np.diff(series[..., first::lag])).mean(-1) for first in range(lag)], axis=0)
        / lag**2
        for lag in lags
    ]
    centred = np.log(lags) - np.log(lags).mean()
    with np.errstate(all="ignore"):
        return -np.tensordot(centred, np.log(lengths), 1) / (centred @ centred)


def arma(values: ArrayLike) -> dict[str, Array]:
    """Fit y[t] + a1 y[t−1] + a2 y[t−2] = z[t] + b1 z[t−1].

    This is Durbin's second method, from a long AR model whose order Broersen gives. Each half is a
    Yule-Walker solution, so the result is always stationary and invertible.

    Parameters
    ----------
    values : array
        Signals along the last axis.

    Returns
    -------
    dict
        `a1`, `a2`, `b1` and z's `variance`, each with a value for each row.
    """
    series = _series(values, _FEWEST_SAMPLES)
    series = series - series.mean(axis=-1, keepdims=True)
    size = int(np.clip(2 ** np.ceil(np.log2(series.shape[-1])), 512, 2**14))
    with np.errstate(all="ignore"):
        long = _long_model(series)
        spectrum = 1 / np.abs(np.fft.rfft(long, size)) ** 2
        cosines = np.cos(2 * np.pi / size * np.outer(np.arange(3), np.arange(size // 2 + 1)))
        # From the one side of a spectrum to its autocovariances at lags 0, 1 and 2.
        to_lags = (cosines * np.r_[0.5, np.ones(size // 2 - 1), 0.5] * 2 / size).T
        # Past the AR part, each coefficient of the long model is −b1 times the one before.
        b1 = -(long[..., 3:] * long[..., 2:-1]).sum(-1) / ((long[..., 2:-1] ** 2).sum(-1) + 1e-30)
        b1 = np.clip(b1, -0.95, 0.95)[..., None]
        # A zero nearer to the unit circle would leave a notch finer than the series can show.
        deepest = 1 - 2 / min(series.shape[-1], size)
        for _ in range(_ROUNDS):
            moving = 1 + b1**2 + 2 * b1 * cosines[1]
            r0, r1, r2 = np.split((spectrum / moving) @ to_lags, 3, axis=-1)
            r0 = r0 * (1 + _FLOOR)
            a2 = (r1**2 - r0 * r2) / (r0**2 - r1**2)
            a1 = -r1 / r0 * (1 + a2)
            recursive = 1 + a1**2 + a2**2 + 2 * a1 * (1 + a2) * cosines[1] + 2 * a2 * cosines[2]
            r0, r1, _ = np.split((1 / (spectrum * recursive)) @ to_lags, 3, axis=-1)
            b1 = np.clip(-r1 / r0, -deepest, deepest)
        gain = ((1 + b1**2 + 2 * b1 * cosines[1]) / recursive) @ to_lags[:, 0]
        variance = (series**2).mean(axis=-1) / gain
    return {"a1": a1[..., 0], "a2": a2[..., 0], "b1": b1[..., 0], "variance": variance}


def _long_model(series: Array) -> Array:
    """Burg's AR polynomial, of three times the best order for prediction, plus three."""
    count = series.shape[-1]
    most = min(count // 2, _LONGEST_AR)
    forward, backward, found = series, series, []
    floor = _FLOOR * (series**2).sum(-1)
    for _ in range(most):
        forward, backward = forward[..., 1:], backward[..., :-1]
        k = -2 * (forward * backward).sum(-1) / ((forward**2 + backward**2).sum(-1) + floor)
        forward, backward = forward + k[..., None] * backward, backward + k[..., None] * forward
        found.append(k)
    reflections, orders = np.stack(found, -1), np.arange(1, most + 1)
    # Broersen's finite-sample criterion for Burg's method, with his penalty of three.
    criterion = np.cumsum(np.log(1 - reflections**2) + 3 / (count + 1 - orders), axis=-1)
    best = 1 + np.nan_to_num(criterion, nan=np.inf).argmin(axis=-1)
    reflections = np.where(orders <= 3 * best[..., None] + 3, reflections, 0)
    polynomial = np.zeros((*series.shape[:-1], most + 1))
    polynomial[..., 0] = 1
    for order in orders:
        polynomial[..., : order + 1] += (
            reflections[..., order - 1, None] * polynomial[..., order::-1]
        )
    return polynomial
