"""A model and its run's table, as they grow together."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from fieldsim.equations import Model
from fieldsim.runfile.nftsim.conf import Conf


def quantity(value: float, unit: str) -> str:
    return f"{float(value)!r} {unit}".removesuffix(" 1")


class Draft:
    def __init__(self, conf: Conf) -> None:
        self.conf, self.model = conf, Model("nftsim", "A model from an NFTsim file, in SI units")
        self.table: dict[str, Any] = {"parameters": {}, "input": {}}

    def __getitem__(self, name: str) -> sympy.Symbol:
        return self.model.declared[name].symbol

    def constant(self, name: str, unit: str, value: float) -> sympy.Symbol:
        if name in self.model.declared:
            return self[name]
        return self.model.parameter(name, unit, default=value)

    def by_node(self, name: str, unit: str, values: Sequence[float]) -> sympy.Symbol:
        """One value, or one for each node."""
        if len(values) > 1:
            array = np.reshape(values, self.conf.shape)
            self.table["parameters"][name] = {"map": "file", "path": array, "unit": unit}
        return self.constant(name, unit, values[0])

    def scheduled(
        self, name: str, unit: str, times: Sequence[float], values: Sequence[float]
    ) -> sympy.Symbol:
        """Two values at one time are a jump, which is given a hundredth of a step."""
        rising = [times[0]]
        for time in times[1:]:
            rising.append(max(time, rising[-1] + self.conf.step / 100))
        if len(set(values)) > 1:
            self.table["parameters"][name] = {
                "times": [quantity(time, "s") for time in rising],
                "values": [quantity(value, unit) for value in values],
            }
        return self.constant(name, unit, values[0])

    def trapezoid(
        self, name: str, unit: str, usual: float, other: float, times: Sequence[float]
    ) -> sympy.Symbol:
        return self.scheduled(name, unit, times, [usual, other, other, usual])

    def sites(self, nodes: Sequence[int]) -> list[list[int]]:
        return [list(divmod(node - 1, self.conf.shape[1])) for node in dict.fromkeys(nodes)]
