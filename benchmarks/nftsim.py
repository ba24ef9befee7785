"""The corticothalamic model as an NFTsim file, on one core in float64."""

import statistics
import tempfile
from pathlib import Path

from measure import measured_run

CONF = Path(__file__).with_name("corticothalamic.conf")


def main():
    with tempfile.TemporaryDirectory() as folder:
        for side, duration in ((32, "20 s"), (128, "2 s")):
            path = Path(folder, "run.conf")
            path.write_text(CONF.read_text().replace("Nodes: 1024", f"Nodes: {side**2}"))
            options = {"time.duration": duration}, "--backend", "cpu", "--threads", 1
            speeds = [measured_run(path, *options)["site_steps_per_s"] for _ in range(3)]
            print(f"{side} x {side}: {statistics.median(speeds) / 1e6:.0f} million node-steps/s")


if __name__ == "__main__":
    main()
