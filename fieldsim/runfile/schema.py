"""Which keys a run file may hold. Quantities stay as written; `resolve` gives them meaning."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from fieldsim.errors import BadInput, spelled_as, suggestion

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
    shape: Annotated[tuple[Count, Count], OnALine(1)] = (1, 1)
    spacing: Quantity = None
    boundary: Annotated[tuple[Boundary, Boundary], ForBoth] = ("periodic", "periodic")


class Surface(Section):
    mesh: Annotated[list[str], OneOrMore, Field(min_length=1)]
    radius: Quantity = None
    subdivisions: Annotated[Whole, Field(ge=1, le=8)] | None = None
    sha256: str | None = None


class Time(Section):
    duration: Quantity
    step: Quantity = "auto"
    scheme: Annotated[Literal["central", "multirate", "euler"], Word] = "central"
    precision: Annotated[Literal["float32", "float64"], Word] = "float32"


class Stimulus(Section):
    kind: Annotated[Literal["pulse", "train", "burst", "sine"], Word]
    amplitude: Quantity
    start: Quantity = 0
    stop: Quantity = None
    width: Quantity = None
    frequency: Quantity = None
    centre: Pair | None = None
    radius: Quantity = None
    footprint: Any = None
    sites: Sites | None = None
    phase: Quantity = None
    edge: Quantity = None
    pulses: Count | None = None
    burst_frequency: Quantity = None


class Input(Section):
    mean: Quantity = None
    sd: Quantity = 0
    density: Quantity = None
    cutoff_frequency: Quantity = None
    hold: Quantity = None
    cutoff_wavelength: Quantity = None
    stimulus: Annotated[list[Stimulus], OneOrMore] = []


class Bump(Section):
    variable: str
    amplitude: Quantity
    centre: Pair | None = None
    width: Quantity = None


class Initial(Section):
    state: str | None = None
    values: dict[str, Any] = {}
    equilibrium: Count | None = None
    bump: Annotated[list[Bump], OneOrMore] = []


class Recording(Section):
    variables: Annotated[list[str], OneOrMore, Field(min_length=1)] | None = None
    every: Quantity = "2 ms"
    tile: Count = 1
    start: Quantity = 0
    sites: Sites | None = None
    weights: Any = None
    montage: str | None = None
    forward: str | None = None
    channels: Annotated[list[str], OneOrMore, Field(min_length=1)] | None = None
    reference: str | None = None
    dipole_density: Quantity = None
    sha256: str | None = None


class Checkpoint(Section):
    every: Quantity = "10 min"


class Schedule(Section):
    times: Annotated[list[Quantity], Field(min_length=1)]
    values: list[Quantity]


class DiscMap(Section):
    centre: Pair
    radius: Quantity
    inside: Quantity
    outside: Quantity = None


class GaussianMap(Section):
    centre: Pair
    width: Quantity
    peak: Quantity = None
    outside: Quantity = None


class Series(Section):
    series: Any
    unit: str = ""
    rate: Quantity = None
    column: str | Whole | None = None
    start: Quantity = None
    sha256: str | None = None


class Patient(Section):
    age: Quantity = None
    weight: Quantity = None
    height: Quantity = None
    sex: Annotated[Literal["male", "female"], Word] | None = None
    opioids: bool = False


class Bolus(Section):
    time: Quantity = 0
    dose: Quantity


class Infusion(Section):
    start: Quantity = 0
    stop: Quantity = None
    rate: Quantity


class Target(Section):
    time: Quantity = 0
    concentration: Quantity


class Dosing(Section):
    kinetics: Annotated[Literal["eleveld", "schnider", "marsh"], Word]
    patient: Patient
    boluses: Annotated[list[Bolus], OneOrMore] = []
    infusions: Annotated[list[Infusion], OneOrMore] = []
    targets: Annotated[list[Target], OneOrMore] = []


class GradientMap(Section):
    axis: Annotated[Literal["x", "y"], Word]
    first: Quantity
    last: Quantity


class LabelsMap(Section):
    path: Annotated[list[str], OneOrMore, Field(min_length=1)]
    labels: Annotated[list[str], OneOrMore, Field(min_length=1)]
    inside: Quantity = 1
    outside: Quantity = None


class FileMap(Section):
    path: Any
    unit: str = ""
    sha256: str | None = None


class RunFile(Section):
    model: Any
    preset: str | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    options: dict[str, Any] = {}
    parameters: dict[str, Any] = {}
    grid: Grid = Field(default_factory=Grid)
    surface: Surface | None = None
    time: Time
    input: dict[str, Input] = {}
    initial: Initial = Field(default_factory=Initial)
    record: dict[str, Any] = {}
    checkpoint: Checkpoint = Field(default_factory=Checkpoint)


_Section = TypeVar("_Section", bound=Section)
_EXAMPLES = {
    "model": 'model = "liley"',
    "time": '[time] with duration = "15 s"',
    "duration": 'duration = "15 s"',
    "shape": "shape = [512, 512]",
    "centre": 'centre = ["20 mm", "30 mm"]',
    "variables": 'variables = ["h_e"]',
    "tile": "tile = 16",
    "seed": "seed = 1",
}


def validate(section: type[_Section], table: Any, place: str = "") -> _Section:
    try:
        return section.model_validate(table)
    except ValidationError as error:
        raise BadInput(_explained(error.errors()[0], place)) from None


def _explained(error: ErrorDetails, place: str) -> str:
    path = [place] * bool(place) + [str(part) for part in error["loc"]]
    if error["type"] == "key":
        return f"{'.'.join([*path, str(error['ctx']['key'])[:80]])} {error['msg']}"
    named = [part for part in path if not part.isdigit()]
    example = f" For example: {_EXAMPLES[named[-1]]}" if named and named[-1] in _EXAMPLES else ""
    if error["type"] == "missing" and not path[-1].isdigit():
        return f"{'.'.join(path)} is missing. Add it.{example}"
    key = ".".join(path[:-1] if path[-1].isdigit() else path)
    given = repr(error["input"])[:80].replace("'", '"')
    if error["type"] in ("model_type", "dict_type"):
        return f"{key} must be a table of keys, not {given}. Write them under [{key}]."
    if error["type"] in ("missing", "too_long", "tuple_type"):
        return f"{key} = {given} must be a list of two values, y then x.{example}"
    reason = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return f"{key} cannot be {given}: {reason}.{example}"
