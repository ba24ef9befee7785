"""The cortical column of Jansen and Rit (1995). Variants 1 and 2 add the inhibition of inhibition
of Kuhlmann et al. (2016), and are the plain column at C5 = 0."""

from fieldsim.equations import Model
from fieldsim.errors import BadInput
from fieldsim.models.column import Column
from fieldsim.models.propofol import prolongation


def build(variant: int = 0) -> Model:
    if variant not in (0, 1, 2):
        raise BadInput(f"options.variant cannot be {variant}. Choose from: 0, 1, 2.")
    m = Model("jansen-rit", "Jansen-Rit columns, alone or coupled into a lattice")
    A = m.parameter("A", "mV", "excitatory gain", default=3.25, plausible=(1, 10))
    a = m.parameter("a", "1/s", "excitatory rate constant", default=100, plausible=(20, 500))
    B = m.parameter("B", "mV", "inhibitory gain", default=22, plausible=(0, 120))
    b = m.parameter("b", "1/s", "inhibitory rate constant", default=50, plausible=(5, 500))
    column, slower = Column(m), prolongation(m)
    S, C1, C2, C3, C4 = column.S, column.C1, column.C2, column.C3, column.C4

    y0 = m.variable("y0", "mV", "what the pyramidal cells evoke in the interneurons")
    y1 = m.variable("y1", "mV", "excitatory potential of the pyramidal cells")
    y2 = m.variable("y2", "mV", "inhibitory potential of the pyramidal cells")
    y = m.expression("y", "mV", y1 - y2, "potential of the pyramidal cells")
    m.expression("v_pyr", "mV", y, "potential of the pyramidal cells")  # y names an axis too.

    inhibitory = C3 * y0
    if variant:
        C5 = m.parameter("C5", "1", "inhibition of inhibition", default=0, plausible=(0, 200))
    if variant == 1:
        inhibitory -= C5 / C4 * y2
    if variant == 2:
        M = m.parameter("M", "mV", "its gain", default=22, plausible=(0, 120))
        rate = m.parameter("m", "1/s", "its rate constant", default=50, plausible=(5, 500))
        y3 = m.variable("y3", "mV", "inhibitory potential of the inhibitory cells")
        inhibitory -= y3
        m.synapse(y3, rate=rate / slower, drive=M * rate / slower * C5 * S(inhibitory))

    pulses = column.p + C2 * S(C1 * y0) + column.from_other_columns(y)
    m.synapse(y0, rate=a, drive=A * a * S(y))
    m.synapse(y1, rate=a, drive=A * a * pulses)
    m.synapse(y2, rate=b / slower, drive=B * b / slower * C4 * S(inhibitory))
    m.output(y)
    m.preset("standard", "Jansen and Rit 1995", {})
    return m
