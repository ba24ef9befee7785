"""Training a classifier, and scoring it on subjects that it has not seen."""

import json
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from fieldsim.eeg.classifying.classifier import FORMAT_KEY, FORMAT_VERSION
from fieldsim.eeg.classifying.examples import gather
from fieldsim.eeg.classifying.labels import LabelSource, Levels, read_labels
from fieldsim.eeg.classifying.methods import METHODS, Examples
from fieldsim.eeg.classifying.scores import level_scores, prediction_probability, spearman
from fieldsim.equations.units import parse_quantity
from fieldsim.errors import BadInput, spelled_as, suggestion, warn
from fieldsim.runfile.resolve import blaming
from fieldsim.store.files import replacing, table_path
from fieldsim.version import __version__


def _method_name(given: str) -> str:
    if (name := spelled_as(given, METHODS)) is None:
        raise BadInput(f'there is no method "{given}". {suggestion(given, METHODS)}')
    return name


def _examples(
    labels: LabelSource,
    method: str,
    levels: Any,
    cuts: Any,
    lag: str,
    missing: Any,
    reading: dict,
    progress: bool,
) -> tuple[list[Examples], Levels]:
    seconds = parse_quantity(lag, "s", "lag")
    with blaming(str(labels) if isinstance(labels, str | os.PathLike) else ""):
        rows = read_labels(labels, missing, "recording", "label")
        order = Levels.of([row["label"] for row in rows], levels, cuts)
        return gather(rows, METHODS[method], order, seconds, reading, progress), order


def train(
    labels: LabelSource,
    output: str | os.PathLike[str] | None = None,
    *,
    method: str = "combined",
    levels: Sequence[str] | None = None,
    cuts: Sequence[float] | None = None,
    lag: str = "0 s",
    missing: str | float | None = None,
    channel: str | None = None,
    rate: str | float | None = None,
    unit: str | None = None,
    mains: str | float | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> dict[str, Any]:
    """Train a classifier of depth or state on labelled recordings.

    Parameters
    ----------
    labels : path or list of dict
        A table with `recording` and `label`, and perhaps `subject`, and `time_s` or `start_s` and
        `end_s`.
    output : path, optional
        A JSON file to keep it in.
    method : str
        "combined", "kalman", "arma", "hfd" or "discriminant".
    levels : list of str, optional
        The labels, in order from one end to the other.
    cuts : list of float, optional
        The values at which to divide a numeric label into bands.
    lag : str
        How far the labels trail the EEG.
    missing : str or float, optional
        The label that stands for none.
    channel : str, optional
        A channel, a variable, or a bipolar pair such as "Fp1-Fp2".
    rate : str or float, optional
        The sampling rate, such as "125 Hz", if the recording does not state it.
    unit : str, optional
        A unit or a scale, such as "mV" or "0.5 uV". Unstated values are in µV.
    mains : str or float, optional
        The hum's frequency. By default it is looked for at 50 and 60 Hz.
    overwrite : bool
        Replace an existing output.
    progress : bool
        Report progress on stderr.

    Returns
    -------
    dict
        The classifier, for `classify`.
    """
    name, path = _method_name(method), table_path(output, overwrite, labels)
    reading = {"channel": channel, "rate": rate, "unit": unit, "mains": mains}
    examples, order = _examples(labels, name, levels, cuts, lag, missing, reading, progress)
    counts = np.bincount(
        np.concatenate([example.levels for example in examples]), minlength=len(order.names)
    )
    classifier = {
        FORMAT_KEY: FORMAT_VERSION,
        "fieldsim_version": __version__,
        "method": name,
        "levels": order.names,
        "cuts": order.cuts,
        "examples": counts.tolist(),
        "subjects": len({example.subject for example in examples}),
        "learned": METHODS[name].learn(examples, len(order.names)),
    }
    if not counts.all():
        warn(
            f'the level "{order.names[counts.argmin()]}" has no example, so nothing is known of it.'
        )
    if path:
        with replacing(path) as draft:
            draft.write_text(json.dumps(classifier, allow_nan=False) + "\n", encoding="utf-8")
    return classifier


def validate(
    labels: LabelSource,
    *,
    method: str = "combined",
    folds: int = 3,
    levels: Sequence[str] | None = None,
    cuts: Sequence[float] | None = None,
    lag: str = "0 s",
    missing: str | float | None = None,
    channel: str | None = None,
    rate: str | float | None = None,
    unit: str | None = None,
    mains: str | float | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Score a classifier in folds that are split by subject.

    All that is learned or chosen comes from the other folds.

    Parameters
    ----------
    labels : path or list of dict
        A table with `recording` and `label`, and perhaps `subject`, and `time_s` or `start_s` and
        `end_s`.
    method : str
        "combined", "kalman", "arma", "hfd" or "discriminant".
    folds : int
        How many groups of subjects.
    levels : list of str, optional
        The labels, in order from one end to the other.
    cuts : list of float, optional
        The values at which to divide a numeric label into bands.
    lag : str
        How far the labels trail the EEG.
    missing : str or float, optional
        The label that stands for none.
    channel : str, optional
        A channel, a variable, or a bipolar pair such as "Fp1-Fp2".
    rate : str or float, optional
        The sampling rate, such as "125 Hz", if the recording does not state it.
    unit : str, optional
        A unit or a scale, such as "mV" or "0.5 uV". Unstated values are in µV.
    mains : str or float, optional
        The hum's frequency. By default it is looked for at 50 and 60 Hz.
    progress : bool
        Report progress on stderr.

    Returns
    -------
    dict
        The `sensitivity`, `sensitivity_one_off`, `confusion` and `prediction_probability`, beside
        `chance`; and each subject's `spearman`, with their median and range.
    """
    name, reading = (
        _method_name(method),
        {"channel": channel, "rate": rate, "unit": unit, "mains": mains},
    )
    if folds < 2:
        raise BadInput(f"folds must be 2 or more, not {folds}.")
    examples, order = _examples(labels, name, levels, cuts, lag, missing, reading, progress)
    subjects, count = sorted({example.subject for example in examples}), len(order.names)
    if len(subjects) < folds:
        raise BadInput(
            f"{folds} folds need {folds} subjects, and there are {len(subjects)}. Give more "
            "subjects, or fewer --folds."
        )
    parts = []
    for fold in range(folds):
        tested = subjects[fold::folds]
        learned = METHODS[name].learn([e for e in examples if e.subject not in tested], count)
        for example in (e for e in examples if e.subject in tested):
            found, who = (
                METHODS[name].apply(learned, example.features),
                subjects.index(example.subject),
            )
            verdicts = [found.levels[example.rows], found.index[example.rows]]
            parts.append(
                [example.levels, example.values, *verdicts, np.full(len(example.rows), who)]
            )
    everything = np.concatenate(parts, axis=1)
    true, values, predicted, index, whose = everything[:, everything[2] >= 0]
    if not len(true):
        raise BadInput("no label has enough usable epochs before it. Check the times and the lag.")
    correlations = {
        s: spearman(index[whose == i], values[whose == i]) for i, s in enumerate(subjects)
    }
    known = [correlation for correlation in correlations.values() if correlation is not None]
    return {
        "method": name,
        "levels": order.names,
        "folds": [subjects[fold::folds] for fold in range(folds)],
        "labels": everything.shape[1],
        "scored": len(true),
        **level_scores(true.astype(int), predicted.astype(int), count),
        "prediction_probability": prediction_probability(true, index),
        "median_spearman": float(np.median(known)) if known else None,
        "spearman_range": [min(known), max(known)] if known else None,
        "spearman": correlations,
    }
