"""`python -m tests.standin ...` is `fieldsim ...` with two stand-in GPUs, for other processes."""

import os

from fieldsim.backends.cuda import device
from fieldsim.cli import main
from tests.standin.fake_cupy import FakeCupy

modes = os.environ.get("STAND_IN", "").split()
stand_in = FakeCupy("backwards" in modes, "sanitise" in modes, devices=2)
device.import_cupy = lambda: stand_in
main()
