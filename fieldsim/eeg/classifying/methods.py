"""The classifiers. Each learns plain numbers and lists, which is all that is saved of it."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fieldsim.analysis.bands import EEG_BANDS
from fieldsim.eeg.classifying.labels import COVERED_S
from fieldsim.eeg.classifying.safeguards import learn_safeguards, unfamiliar, with_suppression
from fieldsim.eeg.reading.channels import Array
from fieldsim.errors import BadInput, from_extra

Learned = dict[str, Any]
FEWEST_EPOCHS = 5
_KALMAN, _ARMA = ("B", "b", "p"), ("arma_a1", "arma_a2", "arma_b1", "arma_variance")


@dataclass(frozen=True, eq=False)
class Examples:
    """One recording's `features` as [row, feature], and the labelled `rows` of it."""

    subject: str
    features: Array
    rows: NDArray[np.intp]
    levels: NDArray[np.intp]
    values: Array


@dataclass(frozen=True, eq=False)
class Verdicts:
    """For each row: a level, or −1; an index that rises with it; each level's own measure."""

    levels: NDArray[np.intp]
    index: Array
    measures: Array | None = None
    unfamiliar: Array | None = None


class Method(Protocol):
    @property
    def command(self) -> str: ...
    @property
    def measure(self) -> str: ...
    def features(self, table: xr.Dataset) -> Array: ...
    def learn(self, examples: Sequence[Examples], count: int) -> Learned: ...
    def apply(self, learned: Learned, features: Array) -> Verdicts: ...


def _columns(table: xr.Dataset, names: Sequence[str]) -> Array:
    """Powers and variances as their logarithms."""
    if missing := [name for name in names if name not in table]:
        raise BadInput(f"its table has no column {missing[0]}. Give the recording itself.")
    values = np.column_stack([table[name] for name in names])
    powers = [name.endswith(("_power", "_variance")) for name in names]
    values[:, powers] = np.log10(np.maximum(values[:, powers], 1e-12))
    return values


def _trailing(values: NDArray, fill: float) -> NDArray:
    """[row, ..., second]: each row with those that it covers."""
    padding = [(COVERED_S - 1, 0)] + [(0, 0)] * (values.ndim - 1)
    return sliding_window_view(np.pad(values, padding, constant_values=fill), COVERED_S, axis=0)


def _pooled(examples: Sequence[Examples]) -> tuple[Array, NDArray, Array, NDArray]:
    """The features, levels, values and subjects of the labelled rows that have features."""
    features = np.concatenate([example.features[example.rows] for example in examples])
    usable = np.isfinite(features).all(axis=1)
    levels = np.concatenate([example.levels for example in examples])
    values = np.concatenate([example.values for example in examples])
    subjects = np.concatenate([[example.subject] * len(example.rows) for example in examples])
    if len(set(levels[usable])) < 2:
        raise BadInput("fewer than two levels have usable epochs to learn from. Label more.")
    return features[usable], levels[usable], values[usable], subjects[usable]


@dataclass(frozen=True)
class Distribution:
    """Kuhlmann et al. (2016): the label whose histogram is nearest to that of the last 30 s."""

    names: tuple[str, ...]
    bins: int
    command = "track"
    measure = "distance"

    def features(self, table: xr.Dataset) -> Array:
        return _columns(table, self.names)

    def learn(self, examples: Sequence[Examples], count: int) -> Learned:
        pools: list[list[Array]] = [[] for _ in range(count)]
        for example in examples:
            for level, pool in enumerate(pools):
                seconds = np.unique(
                    example.rows[example.levels == level, None] - np.arange(COVERED_S)
                )
                values = example.features[seconds[seconds >= 0]]
                pool.append(values[np.isfinite(values).all(axis=1)])
        seen = [np.concatenate(pool) for pool in pools]
        if sum(len(label) > 0 for label in seen) < 2:
            raise BadInput("fewer than two levels have usable epochs to learn from. Label more.")
        everything = np.concatenate(seen)
        edges = np.linspace(everything.min(axis=0), everything.max(axis=0), self.bins + 1)[1:-1].T
        size = self.bins ** len(self.names)
        counts = [np.bincount(self._cells(edges, label), minlength=size).tolist() for label in seen]
        return {"edges": edges.tolist(), "counts": counts}

    def apply(self, learned: Learned, features: Array) -> Verdicts:
        cells = self._cells(np.array(learned["edges"]), features)
        windows = _trailing(np.where(np.isfinite(features).all(axis=1), cells, -1), -1)
        used, alike = windows >= 0, (windows[:, :, None] == windows[:, None, :]).sum(axis=2)
        epochs = used.sum(axis=1, keepdims=True)
        distances = np.full((len(features), len(learned["counts"])), np.nan)
        for level, counts in enumerate(np.array(learned["counts"])):
            if counts.any():
                # Half the summed difference is one less the overlap, shared among a cell's epochs.
                overlap = np.minimum(
                    counts[windows] / counts.sum() / alike, 1 / np.maximum(epochs, 1)
                )
                distances[:, level] = 1 - (overlap * used).sum(axis=1)
        distances[epochs[:, 0] < FEWEST_EPOCHS] = np.nan
        levels = np.where(
            epochs[:, 0] < FEWEST_EPOCHS, -1, np.nan_to_num(distances, nan=2).argmin(1)
        )
        return Verdicts(levels, np.where(levels < 0, np.nan, levels), distances)

    def _cells(self, edges: Array, features: Array) -> NDArray[np.intp]:
        bins = [
            np.searchsorted(e, column, "right") for e, column in zip(edges, features.T, strict=True)
        ]
        return np.ravel_multi_index(tuple(bins), (self.bins,) * len(bins))


class Combined:
    """Ridge regression on the 30 s medians of all features, and on the share of quiet seconds.
    The share of suppression is a last feature, which only the safeguards see."""

    command, measure = "track", ""
    _NAMES = (*_KALMAN, *_ARMA, "hfd", *(f"{band}_power" for band in EEG_BANDS))

    def features(self, table: xr.Dataset) -> Array:
        windows = _trailing(_columns(table, self._NAMES), np.nan)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            medians = np.nanmedian(windows, axis=2)
        medians[np.isfinite(windows).all(axis=1).sum(axis=1) < FEWEST_EPOCHS] = np.nan
        quiet = np.array(["rms_low" in reason for reason in table["rejected"].values], float)
        quiet = np.nanmean(_trailing(quiet, np.nan), axis=1)
        suppression = table["suppression"].fillna(0) if "suppression" in table else 0 * quiet
        return np.column_stack([medians, quiet, suppression])

    def learn(self, examples: Sequence[Examples], count: int) -> Learned:
        linear, choosing = (
            from_extra("eeg", f"sklearn.{m}") for m in ("linear_model", "model_selection")
        )
        features, levels, values, subjects = _pooled(examples)
        features = features[:, :-1]
        # Outliers are clipped, so that one odd feature cannot carry the index away.
        low, high = np.quantile(features, [0.005, 0.995], axis=0)
        clipped = np.clip(features, low, high)
        mean, sd = clipped.mean(axis=0), np.where(high > low, clipped.std(axis=0), 1)
        scaled, groups = (clipped - mean) / sd, len(set(subjects))
        folds = (
            choosing.GroupKFold(min(groups, 5)).split(scaled, groups=subjects) if groups > 1 else ()
        )
        ridge = linear.RidgeCV(
            len(scaled) * np.logspace(-4, 0, 5),
            scoring="neg_mean_squared_error",
            cv=list(folds) or None,
        ).fit(scaled, values)
        # A regression shrinks towards its mean, so each level gets its own share of the range.
        shares = np.cumsum(np.bincount(levels, minlength=count))[:-1] / len(levels)
        return {
            "features": [*self._NAMES, "quiet_share"],
            "low": low.tolist(),
            "high": high.tolist(),
            "weights": (ridge.coef_ / sd).tolist(),
            "offset": float(ridge.intercept_ - ridge.coef_ @ (mean / sd)),
            "thresholds": np.quantile(ridge.predict(scaled), shares).tolist(),
            "safeguards": learn_safeguards(
                features[:, :-1], features[:, self._NAMES.index("hfd")], values
            ),
        }

    def apply(self, learned: Learned, features: Array) -> Verdicts:
        features, suppression, strange = features[:, :-1], features[:, -1], None
        clipped = np.clip(features, learned["low"], learned["high"])
        index = clipped @ learned["weights"] + learned["offset"]
        if safeguards := learned.get("safeguards"):  # Format 1 has none.
            index = with_suppression(safeguards, index, suppression)
            strange = unfamiliar(safeguards, features[:, :-1], suppression)
        levels = np.where(np.isnan(index), -1, np.searchsorted(learned["thresholds"], index))
        return Verdicts(levels, index, unfamiliar=strange)


class Discriminant:
    """A linear discriminant of X − Y and 1/α + 1/β, for which all levels are equally likely."""

    command, measure = "fit", "probability"

    def features(self, table: xr.Dataset) -> Array:
        x, y, alpha, beta = _columns(table, ("X", "Y", "alpha", "beta")).T
        return np.column_stack([x - y, 1 / alpha + 1 / beta])

    def learn(self, examples: Sequence[Examples], count: int) -> Learned:
        analysis = from_extra("eeg", "sklearn.discriminant_analysis").LinearDiscriminantAnalysis
        features, levels, *_ = _pooled(examples)
        present = np.unique(levels)
        if len(levels) < len(present) + 2:
            raise BadInput("there are too few labelled spectra for a discriminant. Label more.")
        fitted = analysis(priors=np.full(len(present), 1 / len(present))).fit(features, levels)
        rows = np.column_stack([fitted.coef_, fitted.intercept_])
        rows = np.vstack([np.zeros(3), rows]) if len(present) == 2 else rows
        return {"count": count, "present": present.tolist(), "weights": rows.tolist()}

    def apply(self, learned: Learned, features: Array) -> Verdicts:
        weights = np.array(learned["weights"])
        scores = features @ weights[:, :2].T + weights[:, 2]
        odds = np.zeros((len(features), learned["count"]))
        odds[:, learned["present"]] = np.exp(scores - scores.max(axis=1, keepdims=True))
        chances = odds / odds.sum(axis=1, keepdims=True)
        levels = np.where(np.isnan(scores[:, 0]), -1, chances.argmax(axis=1))
        return Verdicts(levels, chances @ np.arange(learned["count"]), chances)


METHODS: dict[str, Method] = {
    "combined": Combined(),
    "kalman": Distribution(_KALMAN, 5),
    "arma": Distribution(_ARMA, 5),
    "hfd": Distribution(("hfd",), 20),
    "discriminant": Discriminant(),
}
