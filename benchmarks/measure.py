"""Running the real command, and noting its speed, wall time and peak memory."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RUNS = Path(__file__).parents[1] / "runs"
MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
# Linux's own high-water mark. getrusage would count the parent's memory too.
_WITH_PEAK = """
import atexit, sys
from fieldsim.cli import main
atexit.register(lambda: sys.stderr.write(open("/proc/self/status").read()))
main()
"""


def output_of(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    return done


def measured_run(name, changes, *options, ranks=1, then=lambda store: {}):
    """The `--json` summary of a file in runs/, and whatever `then` finds in its store."""
    settings = [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]
    launcher = [MPIEXEC, "-n", ranks] if ranks > 1 else []
    with tempfile.TemporaryDirectory() as folder:
        store, began = Path(folder, "out.zarr"), time.perf_counter()
        command = [sys.executable, "-c", _WITH_PEAK, "run", RUNS / name, "-o", store, "--json"]
        done = output_of(*launcher, *command, *settings, *options)
        facts = json.loads(done.stdout) | {"wall_s": time.perf_counter() - began}
        facts["peak_mb"] = _peak_mb(done)
        return facts | then(store)


def measured_command(*arguments):
    """The wall time in seconds, the peak memory in MB, and what the command printed."""
    began = time.perf_counter()
    done = output_of(sys.executable, "-c", _WITH_PEAK, *arguments)
    return time.perf_counter() - began, _peak_mb(done), done.stdout


def wall_seconds(*arguments):
    return measured_command(*arguments)[0]


def _peak_mb(done):
    return max(map(int, re.findall(r"VmHWM:\s*(\d+)", done.stderr))) * 1024e-6
