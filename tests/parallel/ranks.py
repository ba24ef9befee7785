"""Run by mpiexec: every case of a JSON file in turn, which spares each its own start-up."""

import json
import sys
from pathlib import Path

from fieldsim.backends.base import Tuning
from fieldsim.backends.cuda import device
from fieldsim.simulation.simulate import Request, simulate
from tests.standin.fake_cupy import FakeCupy

for case in json.loads(Path(sys.argv[1]).read_text()):
    if not case.get("real_gpu"):
        stand_in = FakeCupy(backwards=case.get("backwards", False), devices=2)
        device.import_cupy = lambda fake=stand_in: fake
    tuning = Tuning(**{"threads": 1} | case["tuning"])
    simulate(
        Request(case["run"], Path(case["output"]), {}, case["backend"], resume=True, tuning=tuning)
    )
