"""The structs of kernels/cpu/job.h, and the regions into which a pass is cut."""

import ctypes
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


def _members(integers: str = "", pointers: str = "") -> list[tuple[str, Any]]:
    named = [(name, ctypes.c_int64) for name in integers.split()]
    return named + [(name, ctypes.c_void_p) for name in pointers.split()]


class _Struct(ctypes.Structure):
    def fill(self, **members: Any) -> Any:
        """Set members. An array stands for its address, and lives as long as it is pointed to."""
        for name, value in members.items():
            if isinstance(value, np.ndarray):
                assert value.flags.c_contiguous
                self.__dict__[f"_{name}"], value = value, value.ctypes.data
            elif isinstance(value, ctypes.Array):
                self.__dict__[f"_{name}"], value = value, ctypes.addressof(value)
            elif isinstance(value, _Struct):
                self.__dict__[f"_{name}"] = value
            setattr(self, name, value)
        return self


class Mixing(_Struct):
    _fields_ = _members("terms centred", "offsets weights")


class Noise(_Struct):
    _fields_ = _members("stream base length rows columns reach_y reach_x", "taps_y taps_x")
    _fields_ += [("mixing", Mixing)]


class Filter(_Struct):
    _fields_ = _members("source target reach_y reach_x", "taps_y taps_x rows columns gathered")
    _fields_ += [("mixing", Mixing)]


class Recording(_Struct):
    _fields_ = _members("tile", "sums")


class Job(_Struct):
    _fields_ = (
        _members("rows halo columns first_row sheet_rows wraps walls_y walls_x stride")
        + _members("sheets sheet places", "seeds own_constants own_timed")
        + _members("plane_size parity_size strips level_by_level substeps rows_at_once")
        + _members(pointers="local lateral planes constants timed slots operations passes")
        + _members("noise_count", "noises due filters recordings observed regions")
        + _members("region_count second_phase threads workspace_size", "workspace")
        + _members(pointers="neighbours neighbour_weights")
    )


def array_of(kind: type[_Struct], structs: Sequence[_Struct]) -> ctypes.Array:
    array = (kind * len(structs))(*structs)
    array.__dict__["_originals"] = structs
    return array


class Region(NamedTuple):
    top: int
    top_slope: int
    bottom: int
    bottom_slope: int
    noise_top: int = 0
    noise_bottom: int = 0
    sheet: int = 0


def on_each_sheet(regions: Sequence[Region], sheets: int) -> NDArray[np.int64]:
    table = np.tile(np.array(regions, np.int64).reshape(-1, len(Region._fields)), (sheets, 1))
    table[:, -1] = np.arange(sheets).repeat(len(regions))
    return table


def regions(
    rows: int, halo: int, levels: int, threads: int, bands_each: int
) -> tuple[list[Region], list[Region]]:
    """The bands, which need no halo, and then the wedges between them and beside the halos.

    `levels` is zero if sites do not see their neighbours.
    """
    if halo and rows < 2 * levels:
        return [], [Region(1 - halo, 1, rows + halo - 1, -1, -halo, rows + halo)]
    room = max(1, rows // max(1, 2 * levels))
    count = min(room, threads * max(1, min(bands_each, room // threads)) if threads > 1 else 1)
    cuts = [rows * i // count for i in range(count + 1)]
    slope = int(levels > 0)
    bands = [Region(top, slope, bottom, -slope, top, bottom) for top, bottom in pairwise(cuts)]
    if not levels:
        return bands, []
    wedges = [Region(cut, -1, cut, 1) for cut in cuts[:-1]]
    if halo:
        bands[0] = bands[0]._replace(top=1, noise_top=-halo)
        bands[-1] = bands[-1]._replace(bottom=rows - 1, noise_bottom=rows + halo)
        wedges[:1] = [Region(1 - halo, 1, 1, 1), Region(rows - 1, -1, rows + halo - 1, -1)]
    return bands, wedges
