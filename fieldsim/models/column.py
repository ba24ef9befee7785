"""What Jansen-Rit and David-Friston columns share: the sigmoid, the wiring inside a column, and
this project's two ways of joining columns into a sheet."""

from sympy import Expr, Rational

from fieldsim.equations import Model, exp, neighbour_mean, sqrt


class Column:
    def __init__(self, m: Model) -> None:
        self._m = m
        self._e0 = m.parameter(
            "e0", "1/s", "half the top firing rate", default=2.5, plausible=(0.5, 10)
        )
        self._v0 = m.parameter(
            "v0", "mV", "potential at half that rate", default=6, plausible=(2, 10)
        )
        self._r = m.parameter(
            "r", "1/mV", "steepness of the sigmoid", default=0.56, plausible=(0.1, 2)
        )
        C = m.parameter("C", "1", "connectivity within a column", default=135, plausible=(30, 1400))
        self.C1, self.C2, self.C3, self.C4 = C, Rational(4, 5) * C, C / 4, C / 4
        self.p = m.input("p", "1/s", "pulses from outside", default=220, plausible=(-100, 1000))

    def S(self, u: Expr) -> Expr:
        return 2 * self._e0 / (1 + exp(self._r * (self._v0 - u)))

    def from_other_columns(self, y: Expr) -> Expr:
        """The pulse rate that reaches a column, when each has the output `y`."""
        m = self._m
        K_wave = m.parameter("K_wave", "1", "long-range coupling", default=0, plausible=(0, 200))
        K_near = m.parameter(
            "K_near", "1", "coupling to the four neighbours", default=0, plausible=(0, 200)
        )
        v = m.parameter("v", "m/s", "long-range conduction speed", default=3, plausible=(0.1, 20))
        Lambda = m.parameter(
            "Lambda", "1/cm", "decay of long-range fibres", default=0.4, plausible=(0.05, 5)
        )
        a_d = m.parameter(
            "a_d", "1/s", "rate of the neighbour coupling", default=33, plausible=(5, 500)
        )
        Phi = m.variable("Phi", "1/s", "long-range pulse rate")
        d = m.variable("d", "1/s", "pulse rate towards the neighbours")
        m.wave(Phi, rate=v * Lambda, speed=sqrt(1.5) * v, source=self.S(y))
        m.synapse(d, rate=a_d, drive=a_d**2 * self.S(y))
        return K_wave * Phi + K_near * neighbour_mean(d)
