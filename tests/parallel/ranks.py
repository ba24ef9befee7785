"""Run by mpiexec: every case of a JSON file in turn, which spares each its own start-up."""

import json
import sys
from pathlib import Path

from tests import standin


def main(cases):
    pretends = any(case["backend"] == "cuda" and not case.get("real_gpu") for case in cases)
    machine = standin.install() if pretends else None
    from fieldsim.backends.base import Tuning
    from fieldsim.simulation.simulate import Request, simulate

    for case in cases:
        if machine:
            machine.switch_on(backwards=case.get("backwards", False), devices=2)
        tuning, output = Tuning(**{"threads": 1} | case["tuning"]), Path(case["output"])
        choices = {"resume": True, "tuning": tuning, "vary": case.get("vary", {})}
        simulate(Request(case["run"], output, {}, case["backend"], **choices))
        if machine and case["backend"] == "cuda":
            assert machine.opened.bit_count() == 1, "a rank has opened another's GPU"


main(json.loads(Path(sys.argv[1]).read_text()))
