"""Which keys a run file may hold. Quantities stay as written; `resolve` gives them meaning.

The docstrings of the sections and their keys become the manual's tables.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, Field, model_validator
from pydantic_core import PydanticCustomError

from fieldsim.errors import spelled_as, suggestion

Quantity = Any
_SPELLINGS = {"center": "centre"}


def _not_boolean(given: Any) -> Any:
    if isinstance(given, bool):
        raise ValueError("it should be a whole number")
    return given


Word = BeforeValidator(lambda given: given.strip().lower() if isinstance(given, str) else given)
OneOrMore = BeforeValidator(lambda given: [given] if isinstance(given, str | dict) else given)
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Count = Annotated[Whole, Field(ge=1, lt=2**30)]
ForBoth = BeforeValidator(lambda given: [given] * 2 if isinstance(given, str) else given)
Boundary = Annotated[Literal["periodic", "reflecting"], Word]


def OnALine(y: int) -> BeforeValidator:
    """A line lies along x, and its one number stands for a pair with this y."""
    return BeforeValidator(lambda given: [y, *given] if _is_single(given) else given)


def _is_single(given: Any) -> bool:
    return isinstance(given, list) and len(given) == 1


Pair = Annotated[list[Quantity], Field(min_length=2, max_length=3), OnALine(0)]
Sites = Annotated[list[Any], Field(min_length=1)]


def key_in(section: type[BaseModel], given: str) -> str | None:
    return spelled_as(_SPELLINGS.get(given.lower(), given), section.model_fields)


class Section(BaseModel, defer_build=True):
    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        known: dict[str, Any] = {}
        for given, value in table.items():
            key = key_in(cls, str(given))
            if key is None or key in known:
                hint = "Give it once." if key else suggestion(str(given), cls.model_fields)
                problem = "is given twice" if key else "is not a known key"
                context = {"key": given, "problem": problem, "hint": hint}
                raise PydanticCustomError("key", "{problem}. {hint}", context)
            known[key] = value
        return known


class Grid(Section):
    """`[grid]`: the sheet."""

    shape: Annotated[tuple[Count, Count], OnALine(1)] = (1, 1)
    """Rows (y) and columns (x). `[200]` is a line along x."""
    spacing: Quantity = None
    """Site (j, i) lies at y = j × spacing, x = i × spacing. Waves and lengths need it."""
    boundary: Annotated[tuple[Boundary, Boundary], ForBoth] = ("periodic", "periodic")
    """One for both axes, or a list of one for y and one for x."""


class Surface(Section):
    """`[surface]`: a triangle mesh, in place of the grid."""

    mesh: Annotated[list[str], OneOrMore, Field(min_length=1)]
    """Either "fsaverage5", "sphere", or GIFTI or FreeSurfer files."""
    radius: Quantity = None
    """The radius of the sphere."""
    subdivisions: Annotated[Whole, Field(ge=1, le=8)] | None = None
    """The sphere has 10 × 4ⁿ + 2 vertices. By default n is 5."""
    sha256: str | None = None
    """The files' fingerprint. A store fills it in, to notice if they change."""


class Time(Section):
    """`[time]`: the clock."""

    duration: Quantity
    """How long to simulate."""
    step: Quantity = "auto"
    """The length of a step."""
    scheme: Annotated[Literal["central", "multirate", "euler"], Word] = "central"
    """How to step."""
    precision: Annotated[Literal["float32", "float64"], Word] = "float32"
    """The type of the state and of the frames."""


class Stimulus(Section):
    """`[[input.NAME.stimulus]]`: something added to an input's mean."""

    kind: Annotated[Literal["pulse", "train", "burst", "sine"], Word]
    """Its course in time."""
    amplitude: Quantity
    """Its height, in the input's unit."""
    start: Quantity = 0
    """When it begins."""
    stop: Quantity = None
    """When it ends. By default it never does."""
    width: Quantity = None
    """The length of a pulse."""
    frequency: Quantity = None
    """Of the pulses, or of the sine."""
    centre: Pair | None = None
    """With `radius`: where it acts. By default it acts everywhere."""
    radius: Quantity = None
    """The radius about `centre`."""
    footprint: Any = None
    """A map of weights, in place of `centre`."""
    sites: Sites | None = None
    """A list of sites, in place of `centre`."""
    phase: Quantity = None
    """Of a sine, such as "90 deg"."""
    edge: Quantity = None
    """How long it takes to switch on and off."""
    pulses: Count | None = None
    """How many a burst has."""
    burst_frequency: Quantity = None
    """How often a burst repeats."""


class Input(Section):
    """`[input.NAME]`: a drive from outside, and its noise."""

    mean: Quantity = None
    """A constant, a schedule, a series or a map. By default it is the preset's."""
    sd: Quantity = 0
    """The strength of the noise: a constant or a schedule."""
    density: Quantity = None
    """The strength of white noise, in place of `sd` and its cutoff."""
    cutoff_frequency: Quantity = None
    """Where the noise is at half power in time."""
    hold: Quantity = None
    """In place of that: the noise is drawn anew this often."""
    cutoff_wavelength: Quantity = None
    """Where it is at half power in space. Without it, sites are independent."""
    stimulus: Annotated[list[Stimulus], OneOrMore] = []
    """Any number of stimuli."""


class Bump(Section):
    """`[[initial.bump]]`: a Gaussian added to the start."""

    variable: str
    """Which variable it lifts."""
    amplitude: Quantity
    """Its height."""
    centre: Pair | None = None
    """y and x. Without it and `width`, the whole sheet is lifted."""
    width: Quantity = None
    """Its sd."""


class Initial(Section):
    """`[initial]`: the start."""

    state: str | None = None
    """Either "equilibrium", "zero" or a finished store; or "model", if that declares a start."""
    values: dict[str, Any] = {}
    """A constant or a map for each variable named."""
    equilibrium: Count | None = None
    """Its number in `fieldsim stability`, from 1. By default it is the least active."""
    bump: Annotated[list[Bump], OneOrMore] = []
    """Any number of bumps."""


class Recording(Section):
    """`[record]`: the frames. `[record.NAME]` is a further recording, in the store's group NAME."""

    variables: Annotated[list[str], OneOrMore, Field(min_length=1)] | None = None
    """Variables, named expressions or inputs. By default it is the model's output."""
    every: Quantity = "2 ms"
    """Frames are taken at each multiple of this."""
    tile: Count = 1
    """Each electrode is the mean of tile × tile sites."""
    start: Quantity = 0
    """No frames are kept from before this time."""
    sites: Sites | None = None
    """A list of [row, column], in place of tiles."""
    weights: Any = None
    """A matrix of (channel, site), for weighted sums."""
    montage: str | None = None
    """One of MNE's, for scalp EEG on the default head."""
    forward: str | None = None
    """Your own `-fwd.fif` in its place, with a source at each vertex."""
    channels: Annotated[list[str], OneOrMore, Field(min_length=1)] | None = None
    """The scalp electrodes to keep. By default all are kept."""
    reference: str | None = None
    """Either "average" of those electrodes, which is the default, or the name of one."""
    dipole_density: Quantity = None
    """For each unit of the variable. By default it is "0.1 nA m/mm^2"."""
    sha256: str | None = None
    """The files' fingerprint. A store fills it in, to notice if they change."""


class Checkpoint(Section):
    """`[checkpoint]`: how much work a kill may cost."""

    every: Quantity = "10 min"
    """In wall-clock time."""


class Schedule(Section):
    """A schedule: a value that is linear between points in time."""

    times: Annotated[list[Quantity], Field(min_length=1)]
    """The times, rising."""
    values: list[Quantity]
    """The value at each."""


class DiscMap(Section):
    """`map = "disc"`: one value in a disc, and another outside it."""

    centre: Pair
    """y and x."""
    radius: Quantity
    """Its radius."""
    inside: Quantity
    """The value within."""
    outside: Quantity = None
    """The value elsewhere. By default it is the preset's."""


class GaussianMap(Section):
    """`map = "gaussian"`: a smooth patch."""

    centre: Pair
    """y and x."""
    width: Quantity
    """Its sd."""
    peak: Quantity = None
    """The value at the centre."""
    outside: Quantity = None
    """The value far away. By default it is the preset's."""


class Series(Section):
    """A series: a value that follows recorded samples."""

    series: Any
    """A `.npy` file or a text table."""
    unit: str = ""
    """The unit of its values."""
    rate: Quantity = None
    """Its sampling rate, if it has no times."""
    column: str | Whole | None = None
    """Which column, if there are several."""
    start: Quantity = None
    """The time of the first sample."""
    sha256: str | None = None
    """The files' fingerprint. A store fills it in, to notice if they change."""


class Patient(Section):
    """A dose's `patient`. The Marsh model needs only the weight."""

    age: Quantity = None
    """Such as "58 years"."""
    weight: Quantity = None
    """Such as "94 kg"."""
    height: Quantity = None
    """Such as "181 cm"."""
    sex: Annotated[Literal["male", "female"], Word] | None = None
    """As the kinetic models take it."""
    opioids: bool = False
    """Whether opioids are given too, for the Eleveld model."""


class Bolus(Section):
    """One of a dose's `boluses`."""

    time: Quantity = 0
    """When it is given."""
    dose: Quantity
    """Such as "2 mg/kg" or "140 mg"."""


class Infusion(Section):
    """One of a dose's `infusions`."""

    start: Quantity = 0
    """When it begins."""
    stop: Quantity = None
    """When it ends. By default it never does."""
    rate: Quantity
    """Such as "6 mg/kg/h" or "100 mcg/kg/min"."""


class Target(Section):
    """One of a dose's `targets`."""

    time: Quantity = 0
    """From when it holds."""
    concentration: Quantity
    """At the effect site, such as "3 mcg/ml"."""


class Dosing(Section):
    """`[parameters.propofol]`: a dose."""

    kinetics: Annotated[Literal["eleveld", "schnider", "marsh"], Word]
    """The pharmacokinetic model."""
    patient: Patient
    """Who is given it."""
    boluses: Annotated[list[Bolus], OneOrMore] = []
    """Any number of boluses."""
    infusions: Annotated[list[Infusion], OneOrMore] = []
    """Any number of infusions."""
    targets: Annotated[list[Target], OneOrMore] = []
    """Concentrations for a pump to reach, in place of both."""


class GradientMap(Section):
    """`map = "gradient"`: a linear rise along an axis."""

    axis: Annotated[Literal["x", "y"], Word]
    """The axis."""
    first: Quantity
    """The value at the first site."""
    last: Quantity
    """The value at the last."""


class LabelsMap(Section):
    """`map = "labels"`: regions of an atlas, on a surface."""

    path: Annotated[list[str], OneOrMore, Field(min_length=1)]
    """A `.annot` file for each mesh."""
    labels: Annotated[list[str], OneOrMore, Field(min_length=1)]
    """The names of the regions."""
    inside: Quantity = 1
    """The value within them."""
    outside: Quantity = None
    """The value elsewhere. By default it is the preset's."""


class FileMap(Section):
    """`map = "file"`: a number for each site."""

    path: Any
    """A file of [rows, columns], or with a value for each vertex."""
    unit: str = ""
    """The unit of its numbers."""
    sha256: str | None = None
    """The files' fingerprint. A store fills it in, to notice if they change."""


class RunFile(Section):
    """The keys before the first table, and the tables."""

    model: Any
    """A shipped model, or the `.py` file of your own."""
    preset: str | None = None
    """A set of parameter values. By default it is the model's first."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    """Fixes the noise."""
    options: dict[str, Any] = {}
    """The model's structure, such as `variant`."""
    parameters: dict[str, Any] = {}
    """For each name: a constant, a schedule, a series, a map or a dose."""
    grid: Grid = Field(default_factory=Grid)
    """The sheet."""
    surface: Surface | None = None
    """A triangle mesh, in place of the grid."""
    time: Time
    """The clock."""
    input: dict[str, Input] = {}
    """For each input: its mean, noise and stimuli."""
    initial: Initial = Field(default_factory=Initial)
    """The start."""
    record: dict[str, Any] = {}
    """The frames."""
    checkpoint: Checkpoint = Field(default_factory=Checkpoint)
    """The checkpoints."""
