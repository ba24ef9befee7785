"""The back ends, and the choice among them."""

from fieldsim.engine.backends.base import Backend, Tuning, Unavailable
from fieldsim.engine.backends.cpu import CpuBackend
from fieldsim.engine.backends.numpy import NumpyBackend
from fieldsim.engine.plan import Plan
from fieldsim.engine.split import Block
from fieldsim.errors import BadInput, suggestion, warn

BACKENDS: dict[str, type[Backend]] = {"cpu": CpuBackend, "numpy": NumpyBackend}


def choose_backend(name: str, plan: Plan, block: Block, tuning: Tuning) -> Backend:
    """Only "auto" ever falls back."""
    wanted = name.lower()
    if wanted in BACKENDS:
        try:
            return BACKENDS[wanted](plan, block, tuning)  # type: ignore[call-arg]
        except Unavailable as error:
            raise Unavailable(f"the {wanted} back end cannot run: {error}") from None
    if wanted != "auto":
        raise BadInput(f'there is no back end "{name}". {suggestion(name, ["auto", *BACKENDS])}')
    try:
        return CpuBackend(plan, block, tuning)
    except Unavailable as error:
        warn(f"using the numpy back end, which is tens of times slower, because {error}")
        return NumpyBackend(plan, block, tuning)
