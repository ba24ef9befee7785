"""Device and pinned arrays whose sizes depend on the batch."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fieldsim.backends.cuda.device import Device, DeviceArray


class Buffers:
    """Flat arrays by name, which stay in place unless they must grow. A graph holds addresses,
    so it is valid only while `generation` stays the same."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._arrays: dict[tuple[bool, Any], Any] = {}
        self.generation = 0

    def __getitem__(self, name: Any) -> DeviceArray:
        return self._arrays[False, name]

    def on_device(self, name: Any, size: int, dtype: DTypeLike) -> DeviceArray:
        return self._at_least(False, name, size, dtype)

    def pinned(self, name: Any, size: int, dtype: DTypeLike) -> NDArray:
        return self._at_least(True, name, size, dtype)[:size]

    def send(self, name: str, turn: int, values: NDArray) -> None:
        """Upload a table in the work stream's order. Two batches overlap, so `turn` alternates."""
        staged = self.pinned((name, turn), values.size, values.dtype)
        staged[:] = np.ravel(values)
        self._device.upload(
            staged, self.on_device(name, values.size, values.dtype), self._device.work
        )

    def _at_least(self, pinned: bool, name: Any, size: int, dtype: DTypeLike) -> Any:
        held = self._arrays.get((pinned, name))
        if held is None or held.size < size:
            if held is not None:
                self._device.finish()  # Work under way may still use the old one.
                self.generation += not pinned
            make = self._device.pinned if pinned else self._device.zeros
            held = self._arrays[pinned, name] = make(size, dtype)
        return held
