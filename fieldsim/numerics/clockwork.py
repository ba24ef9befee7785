"""How quickly the parts of a model that depend only on the time change."""

import math
from collections.abc import Iterator

import numpy as np
import sympy

from fieldsim.description.courses import STEPS_PER_CYCLE, Schedule
from fieldsim.description.run import Run
from fieldsim.equations.declarations import TIME, names_in
from fieldsim.equations.numeric import array_function
from fieldsim.equations.operators import SIDEWAYS

_SAMPLES = 2**17
# A formula's peak is no triangle, and is sampled at points: it needs more steps than a schedule's.
_FINER_THAN_A_SCHEDULE = 4
# As a share of a formula's range. A smaller wiggle is no peak.
_SMALLEST_PEAK = 1e-3


def time_scale_of_formulas(terms: sympy.Basic, run: Run) -> float:
    """The longest step that follows them. They are sampled over the run, and over its beginning."""
    values, duration = run.typical_values, run.time.duration
    # Uneven, so that no rhythm can hide between the samples.
    shares = (np.arange(_SAMPLES) + np.random.default_rng(0).random(_SAMPLES) / 2) / _SAMPLES
    angles = [call.args[0] for call in terms.atoms(sympy.sin, sympy.cos)]
    limits = [math.inf]

    def sampled(formula: sympy.Expr, times: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.nan_to_num(array_function([formula])(values | {TIME.name: times})[0])

    for times in (shares * duration, shares * duration / 300):
        for part in {part for angle in angles for part in _parts(angle, set(values))}:
            if turning := np.abs(np.diff(sampled(part, times)) / np.diff(times)).max():
                limits.append(2 * np.pi / turning / STEPS_PER_CYCLE)
        for part in set(_parts(terms, set(values))):
            if span := np.ptp(samples := sampled(part, times)):
                coarse = np.round((samples - samples.min()) / (span * _SMALLEST_PEAK))
                limits.append(Schedule(times, coarse).time_scale / _FINER_THAN_A_SCHEDULE)
    return float(min(limits))


def _parts(term: sympy.Basic, known: set[str]) -> Iterator[sympy.Expr]:
    """The largest that hold the time, and nothing that is not `known`."""
    if not term.has(TIME):
        return
    if isinstance(term, sympy.Expr) and names_in(term) <= known and not term.has(*SIDEWAYS):
        yield term
        return
    others = list(term.args)
    if term.is_Add or term.is_Mul:
        others = [each for each in term.args if not names_in(each) <= known or each.has(*SIDEWAYS)]
        others.append(term.func(*(each for each in term.args if each not in others)))
    for each in others:
        yield from _parts(each, known)
