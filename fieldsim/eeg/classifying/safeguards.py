"""What keeps the combined index honest where its regression knows nothing: in suppression, and on
a signal unlike those that it learnt from."""

from typing import Any

import numpy as np

from fieldsim.eeg.reading.channels import Array

# Shares of suppression. The regression alone counts up to the first, and suppression alone from
# the second. At the third the index has reached its end.
_BEGINS, _TAKES_OVER, _COMPLETE = 0.05, 0.3, 0.95
_FAMILIAR_SHARE = 0.95


def learn_safeguards(features: Array, complexity: Array, values: Array) -> dict[str, Any]:
    """The deep end of the labels is the one at which the EEG has less `complexity`."""
    falls = np.cov(complexity, values)[0, 1] >= 0
    low, high = min(values.min(), 0), values.max()
    centre, spread = features.mean(axis=0), np.cov(features.T)
    # The ridge lets a feature vary a little that never did among the examples.
    precision = np.linalg.pinv(spread + 0.01 * np.diag(np.diag(spread)), hermitian=True)
    learned = {"centre": centre.tolist(), "precision": precision.tolist()}
    return learned | {
        "familiar": float(np.quantile(_distances(learned, features), _FAMILIAR_SHARE)),
        "range": [float(low), float(high)],
        "deep": float(np.quantile(values, 0.25 if falls else 0.75)),
        "silent": float(low if falls else high),
        "falls": bool(falls),
    }


def _distances(learned: dict[str, Any], features: Array) -> Array:
    away = features - learned["centre"]
    return np.sqrt(np.abs((away @ np.array(learned["precision"]) * away).sum(axis=1)))


def unfamiliar(learned: dict[str, Any], features: Array, suppression: Array) -> Array:
    """1 where the features are further from the examples, by Mahalanobis, than nearly all of
    those; NaN where the index does not rest on them."""
    distances = _distances(learned, features)
    matters = np.isfinite(distances) & ~(suppression >= _TAKES_OVER)
    return np.where(matters, distances > learned["familiar"], np.nan)


def with_suppression(learned: dict[str, Any], index: Array, suppression: Array) -> Array:
    """Bursts can look like waking EEG, so the index leaves them for a straight line in the share
    of suppression, from a deep label to the end of the scale."""
    share, index = np.nan_to_num(suppression), np.clip(index, *learned["range"])
    line = np.interp(share, [_TAKES_OVER, _COMPLETE], [learned["deep"], learned["silent"]])
    weight = np.interp(share, [_BEGINS, _TAKES_OVER], [0, 1])
    deeper = np.minimum if learned["falls"] else np.maximum
    return np.where(weight == 1, line, deeper(index, index + weight * (line - index)))
