"""How well predicted levels agree with true ones."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from fieldsim.eeg.reading.channels import Array


def prediction_probability(levels: NDArray, index: Array) -> float | None:
    """P_K of Smith, Dutton and Smith: the chance that the index orders a pair of different
    levels rightly, where a tie counts half."""
    right = pairs = 0.0
    for level in np.unique(levels)[1:]:
        lower, own = np.sort(index[levels < level]), index[levels == level]
        right += sum(np.searchsorted(lower, own, side).sum() for side in ("left", "right")) / 2
        pairs += len(lower) * len(own)
    return float(right / pairs) if pairs else None


def spearman(a: Array, b: Array) -> float | None:
    return float(stats.spearmanr(a, b).statistic) if len(a) and np.ptp(a) and np.ptp(b) else None


def level_scores(true: NDArray, predicted: NDArray, count: int) -> dict[str, Any]:
    """Sensitivities are means over the levels that occur. Chance is that of a blind guess
    among those. `confusion` has a row for each true level."""
    confusion = np.zeros((count, count), int)
    np.add.at(confusion, (true, predicted), 1)
    present = confusion.any(axis=1)
    shares = confusion[present] / confusion[present].sum(axis=1, keepdims=True)
    distance = np.abs(np.subtract.outer(np.flatnonzero(present), np.arange(count)))
    return {
        "sensitivity": float(shares[distance == 0].mean()),
        "sensitivity_one_off": float((shares * (distance <= 1)).sum(axis=1).mean()),
        "confusion": confusion.tolist(),
        "chance": {
            "sensitivity": float(1 / present.sum()),
            "sensitivity_one_off": float((distance[:, present] <= 1).mean()),
            "prediction_probability": 0.5,
        },
    }
