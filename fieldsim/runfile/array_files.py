"""Arrays of numbers that a run is given: in a .npy file, or as they are."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldsim.description import given as kept
from fieldsim.equations.declarations import Parameter
from fieldsim.errors import BadInput
from fieldsim.geometry.maps import checksum


@dataclass(frozen=True)
class Numbers:
    """Unless they are `in_a_file` of the user's, `path` is where a store will keep them."""

    array: NDArray
    path: Path
    sha256: str
    in_a_file: bool

    @property
    def title(self) -> str:
        return self.path.name if self.in_a_file else "the array"


def locate(name: str, folder: Path) -> Path:
    """A file that a run names: beside the run file, or else in the current folder."""
    path = Path(name).expanduser()
    return (folder / path if (folder / path).exists() or not path.exists() else path).resolve()


def read_numbers(given: Any, folder: Path, key: str, sha256: str | None = None) -> Numbers:
    """`given` is a file's name, or the numbers. All must be finite."""
    if isinstance(given, str):
        path = locate(given, folder)
        array = _opened(path, key)
        # The store that keeps a file may be about to be replaced.
        in_a_file = not kept.is_kept(path)
    else:
        try:
            array, in_a_file = np.asarray(given), False
        except ValueError:
            raise BadInput(f"{key}: the rows of the array differ in length.") from None
    is_numeric = array.dtype.kind in "biuf" and array.size
    if not (is_numeric and np.isfinite([array.min(), array.max()]).all()):
        title = path.name if in_a_file else "the array"
        raise BadInput(f"{key}: {title} must hold only finite real numbers, and no NaN.")
    if in_a_file:
        numbers = Numbers(array, path, checksum(path), in_a_file)
    else:
        array = np.array(array, np.float64, order="C")
        digest = kept.checksum_of(array)
        numbers = Numbers(array, Path(kept.FOLDER, f"{digest[:16]}.npy"), digest, in_a_file)
    require_unchanged(numbers.title, numbers.sha256, sha256, key)
    return numbers


def require_unchanged(title: str, found: str, expected: str | None, key: str) -> None:
    if expected not in (None, found):
        raise BadInput(f"{key}: {title} has changed. Remove sha256 to use it as it is.")


def scale_of(unit: str, declared: Parameter, key: str) -> float:
    """The size in working units of a file's numbers."""
    if not unit and declared.unit != "1":
        wanted = declared.unit
        raise BadInput(f'{key}.unit is missing. If the file is in {wanted}, add unit = "{wanted}".')
    return declared.read(f"1 {unit}".removesuffix(" 1"), f"{key}.unit")


def _opened(path: Path, key: str) -> NDArray:
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except OSError as error:
        raise BadInput(f"{key}: cannot read {path}: {error.strerror}.") from None
    except Exception:  # NumPy's header parser raises several kinds.
        raise BadInput(f"{key}: {path} is no whole .npy array. Use numpy.save.") from None
