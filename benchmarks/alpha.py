"""The alpha run: its wall time and memory, where the time goes, and other builds of its kernel."""

import argparse
import ctypes
import os
import re
import statistics
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from measure import RUNS, measured_run, output_of, wall_seconds

from fieldsim.host.cache import assembled
from fieldsim.host.compiler import find_compiler
from fieldsim.numerics.plan import make_plan
from fieldsim.runfile.resolve import load_run

CENTRAL = {"time.scheme": "central"}
SHORT = CENTRAL | {"time.duration": "1 s"}
LATTICE = SHORT | {"grid.shape": [512, 512], "record.tile": 16}
# Vector operations in float32: for each generated call, the stencil, and 1 + 2^x by vector width.
OPERATIONS = {"fmadd(": 1, " * ": 1, " + ": 1, " - ": 1, "reciprocal(": 1}
STENCIL, POWER_AVX512, POWER = 4, 9, 12
FIRST_STEP = """
import os, time
from fieldsim.cli import main, options
with options.quick_imports():
    from fieldsim.simulation.simulate import simulate
    from fieldsim.simulation.loop import Loop
Loop.run = lambda *_: (print(time.time(), flush=True), os._exit(0))
main()
"""
PEAK = """
float chains(long count) {
    real sums[12], tiny = splat(1e-9f * count), total = splat(0);
    for (int i = 0; i < 12; i++) sums[i] = splat(i);
    for (long n = 0; n < count; n++)
        _Pragma("GCC unroll 12") for (int i = 0; i < 12; i++) sums[i] = fmadd(sums[i], tiny, tiny);
    for (int i = 0; i < 12; i++) total += sums[i];
    return total[0];
}
int lanes(void) { return LANES; }
"""


def speed(changes, threads=2, name="alpha.toml"):
    return measured_run(name, changes, "--backend", "cpu", "--threads", threads)["site_steps_per_s"]


def medians(*measures, turns=7):
    """In alternating turns, so that a busy minute hits all alike."""
    rows = [[measure() for measure in measures] for _ in range(turns)]
    return [statistics.median(column) for column in zip(*rows, strict=True)]


def whole_runs():
    runs = [measured_run("alpha.toml", {}, "--backend", "cpu") for _ in range(3)]
    walls = ", ".join(f"{each['wall_s']:.1f}" for each in runs)
    print(f"15 s of cortex: {walls} s of wall time, {max(r['peak_mb'] for r in runs):.0f} MB")


def ratios():
    """Of whole commands."""

    def wall(changes, threads=2):
        options = "--backend", "cpu", "--threads", threads
        return measured_run("alpha.toml", changes, *options)["wall_s"]

    fast = {"v": "10 m/s", "time.duration": "5 s"}
    for title, slower, faster in (
        ("two threads against one", partial(wall, {}, 1), partial(wall, {})),
        (
            "at 10 m/s, multirate against central",
            partial(wall, fast | CENTRAL),
            partial(wall, fast),
        ),
    ):
        slow, quick = medians(slower, faster, turns=3)
        print(f"{title}: {quick:.1f} s against {slow:.1f} s, or {slow / quick:.2f} times as fast")


def memory():
    long = measured_run("alpha.toml", {"time.duration": "150 s"}, "--backend", "cpu")
    print(f"150 s of cortex: {long['wall_s']:.0f} s of wall time, {long['peak_mb']:.0f} MB")


def start():
    def first_step():
        with tempfile.TemporaryDirectory() as folder:
            began, command = time.time(), [sys.executable, "-c", FIRST_STEP, "run"]
            return (
                float(output_of(*command, RUNS / "alpha.toml", "-o", Path(folder, "a")).stdout)
                - began
            )

    first, asked = medians(first_step, lambda: wall_seconds("--help"))
    print(f"the first step begins after {first:.2f} s, and --help takes {asked:.2f} s")


def shares():
    library = find_compiler().load(assembled("cpu/vector.h", DOUBLE=0) + PEAK)

    def peak():
        began = time.perf_counter()
        library.chains(ctypes.c_long(10**8))
        return 12e8 * library.lanes() / (time.perf_counter() - began)

    for name, changes, noise in (
        ("alpha.toml", SHORT, "p_ee"),
        ("jansen-rit-waves.toml", LATTICE, "p"),
    ):
        bare = changes | {f"input.{noise}.sd": 0, "record.every": "1 s"}
        one, two, alone, most = medians(
            partial(speed, changes, 1, name),
            partial(speed, changes, 2, name),
            partial(speed, bare, 2, name),
            peak,
        )
        plan = make_plan(load_run(RUNS / name, changes))
        step = re.search(r"void stage_0.*?\n\{(.*?)\n\}", plan.code.source, re.DOTALL)[1]
        count = sum(step.count(call) * each for call, each in OPERATIONS.items())
        count += step.count("power_of_two(") * (POWER_AVX512 if library.lanes() == 16 else POWER)
        count += STENCIL * plan.update.lateral
        print(
            f"{name}: {one / 1e6:.0f} million site-steps/s on one thread and "
            f"{two / 1e6:.0f} on two ({two / one:.2f} times); "
            f"noise, tiles and writing take {1 - two / alone:.0%}; "
            f"{count} operations, {one * count / most:.0%} "
            f"of the peak of {most / 1e9:.0f} billion/s"
        )


def builds():
    def built(compiler, flags):
        os.environ.update(CC=compiler, FIELDSIM_CFLAGS=flags)
        if not flags:
            del os.environ["FIELDSIM_CFLAGS"]
        return speed(SHORT) / 1e6

    kinds = [(cc, flags) for cc in ("gcc", "clang") for flags in ("", "-mavx2 -mfma")]
    for kind, found in zip(kinds, medians(*(partial(built, *kind) for kind in kinds)), strict=True):
        print(f"{' '.join(kind).strip()}: {found:.0f} million site-steps/s on two threads")


if __name__ == "__main__":
    parts = {each.__name__: each for each in (start, whole_runs, ratios, shares, memory, builds)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    for chosen in parser.parse_args().only:
        parts[chosen]()
