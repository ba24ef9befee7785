"""Whole fieldsim commands against Devito's bare kernel, in alternating turns on the same cores.

Ours is the alpha run with its start-up, noise, tile means, store and final checkpoint. Each side
runs both schemes, which tells the method's share of the gain from the kernel's.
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

SUBSTEPS = {"central": 1, "multirate": 4}


def require_the_same_equations(devito, folder, scheme):
    """Both step a bump for 20 ms, which is too short for its waves to reach the edges."""
    substeps = SUBSTEPS[scheme]
    sizes = ["--size", 192, "--steps", 80 // substeps, "--substeps", substeps]
    output_of(*devito, *sizes, "--precision", "float64", "--save", folder / "h")
    bump = {"variable": "h_e", "amplitude": "5 mV", "centre": ["96 mm", "96 mm"], "width": "8 mm"}
    changes = {"grid.shape": [192, 192], "input.p_ee.sd": 0, "initial.bump": [bump]}
    timing = {"duration": "20 ms", "step": f"{250 * substeps} us", "precision": "float64"}
    changes |= {"record.tile": 1, "time": timing | {"scheme": scheme}}
    ours, theirs = fieldsim.run(RUNS / "alpha.toml", set=changes), np.load(folder / "h.npy")
    difference = np.abs(ours.h_e.values[-1] - theirs).max() / np.ptp(theirs)
    print(f"With {scheme}, the two solutions differ by {difference:.1e} of the bump's response.")
    if not difference < 1e-4:
        sys.exit("They are not solving the same equations.")


def one_turn(devito, given):
    """Wall seconds for each simulated second."""
    times = {}
    for scheme, substeps in SUBSTEPS.items():
        changes = {"grid.shape": [given.size] * 2, "time.precision": given.precision}
        changes |= {"time.scheme": scheme, "time.duration": f"{given.duration} s"}
        ours = measured_run("alpha.toml", changes, "--backend", "cpu", "--threads", given.threads)
        times["fieldsim", scheme] = ours["wall_s"] / given.duration
        options = ["--size", given.size, "--precision", given.precision, "--substeps", substeps]
        options += ["--steps", max(60, round(3e8 / given.size**2)), "--threads", given.threads]
        theirs = json.loads(output_of(*devito, *options).stdout)
        times["Devito", scheme] = theirs["seconds_per_simulated_s"]
    return times


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=512)
    parser.add_argument("--duration", type=float, default=15, help="of our runs, in seconds")
    parser.add_argument("--precision", default="float32")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--devito-python", default=sys.executable)
    given = parser.parse_args()
    devito = [given.devito_python, Path(__file__).with_name("devito_liley.py")]
    with tempfile.TemporaryDirectory() as folder:
        for scheme in SUBSTEPS:
            require_the_same_equations(devito, Path(folder), scheme)
    turns = [one_turn(devito, given) for _ in range(given.turns)]
    for side in turns[0]:
        seconds = statistics.median(turn[side] for turn in turns)
        print(f"{' on '.join(side)}: {seconds:.2f} s for each simulated second")
    for fast, slow in (
        (("fieldsim", "multirate"), ("fieldsim", "central")),
        (("fieldsim", "multirate"), ("Devito", "central")),
        (("fieldsim", "multirate"), ("Devito", "multirate")),
        (("fieldsim", "central"), ("Devito", "central")),
    ):
        ratios = [turn[slow] / turn[fast] for turn in turns]
        print(
            f"{' on '.join(fast)} is {statistics.median(ratios):.2f} times as fast as "
            f"{' on '.join(slow)} ({min(ratios):.2f} to {max(ratios):.2f})"
        )


if __name__ == "__main__":
    main()
