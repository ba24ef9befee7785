"""How soon `stability` answers, and what a sweep costs beyond its runs' own stepping."""

import json
import statistics
import tempfile

from measure import RUNS, measured_command, wall_seconds

from fieldsim.host.resources import usable_threads

for name, *options in (
    ["alpha"],
    ["corticothalamic-wake"],
    ["propofol-jansen-rit", "--vary", "p=-100:400 /s"],
    ["alpha", "--vary", "gamma_i=25:75 /s"],
):
    times = [wall_seconds("stability", RUNS / f"{name}.toml", *options) for _ in range(3)]
    print(f"stability {name} {' '.join(options)}: {statistics.median(times):.1f} s", flush=True)

with tempfile.TemporaryDirectory() as folder:
    coarse = ["grid.shape=[256,256]", "grid.spacing=2 mm", "record.tile=8"]
    options = [word for each in coarse for word in ("--set", each)]
    options += ["--vary", "gamma_i=25:75:10 /s", "--vary", "seed=1:2", "--backend", "cpu", "--json"]
    wall, _, report = measured_command("sweep", RUNS / "alpha.toml", "-o", folder, *options)
    points = json.loads(report)["points"]
    stepping = sum(each["seconds"] for each in points) / min(usable_threads(), len(points))
    print(f"12 points: {wall:.1f} s, {wall / stepping - 1:.0%} above their {stepping:.1f} s")
