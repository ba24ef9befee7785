"""Whole fieldsim runs against Devito's bare kernel, in alternating turns on the same cores.

Ours is the alpha run, shortened, with its noise, tile means, store and final checkpoint.
"""

import argparse
import json
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import RUNS, measured_run, output_of

import fieldsim


def speed_of(*command):
    return json.loads(output_of(*command).stdout)["site_steps_per_s"] / 1e6


def require_the_same_equations(devito, folder):
    """Both step a bump for 20 ms, which is too short for its waves to reach the edges."""
    speed_of(
        *devito, "--size", 192, "--steps", 80, "--precision", "float64", "--save", folder / "h"
    )
    bump = {"variable": "h_e", "amplitude": "5 mV", "centre": ["96 mm", "96 mm"], "width": "8 mm"}
    changes = {"grid.shape": [192, 192], "time.duration": "20 ms", "input.p_ee.sd": 0}
    changes["time.precision"] = "float64"
    ours = fieldsim.run(
        RUNS / "alpha.toml", set=changes | {"initial.bump": [bump], "record.tile": 1}
    )
    theirs = np.load(folder / "h.npy")
    difference = np.abs(ours.h_e.values[-1] - theirs).max() / np.ptp(theirs)
    print(f"The two solutions differ by {difference:.1e} of the bump's response.")
    if not difference < 1e-4:
        sys.exit("They are not solving the same equations.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[512, 2048])
    parser.add_argument("--precisions", nargs="+", default=["float32", "float64"])
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--devito-python", default=sys.executable)
    given = parser.parse_args()
    devito = [given.devito_python, Path(__file__).with_name("devito_liley.py")]
    with tempfile.TemporaryDirectory() as folder:
        require_the_same_equations(devito, Path(folder))
        print("Million site-steps per second, median of turns (range of the ratio):")
        print("size  precision  threads  fieldsim  Devito  ratio")
        for size in given.sizes:
            # Long enough that the final checkpoint weighs little, as in a real run.
            frames = max(125, round(1.5e8 / size**2))
            for precision in given.precisions:
                for threads in given.threads:
                    changes = {"grid.shape": [size, size], "time.precision": precision}
                    changes["time.duration"] = f"{2 * frames} ms"
                    ours = ("alpha.toml", changes, "--backend", "cpu", "--threads", threads)
                    theirs = [*devito, "--size", size, "--precision", precision]
                    theirs += ["--steps", max(60, round(3e8 / size**2))]
                    turns = [
                        (
                            measured_run(*ours)["site_steps_per_s"] / 1e6,
                            speed_of(*theirs, "--threads", threads),
                        )
                        for _ in range(given.turns)
                    ]
                    a, b = map(statistics.median, zip(*turns, strict=True))
                    ratios = [x / y for x, y in turns]
                    print(
                        f"{size:4}  {precision:9}  {threads:7}  {a:8.0f}  {b:6.0f}  "
                        f"{statistics.median(ratios):5.1f} ({min(ratios):.1f} to {max(ratios):.1f})"
                    )


if __name__ == "__main__":
    main()
