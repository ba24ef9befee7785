"""A surface: the shipped cortex, Jansen-Rit columns on it, and the cost of more vertices."""

from functools import partial

from alpha import medians
from measure import measured_run

COLUMNS = {"grid": "", "surface.mesh": "fsaverage5", "record.tile": 1, "record.every": "1 s"}
COLUMNS |= {"K_wave": 0, "time.duration": "10 s"}
SPHERE = {"surface.mesh": "sphere", "record.scalp": "", "record.every": "1 s"}


def speed(name, changes, threads):
    return measured_run(name, changes, "--backend", "cpu", "--threads", threads)["site_steps_per_s"]


def main():
    measured_run("cortex.toml", {"time.duration": "0.1 s"})  # Caches the head.
    for _ in range(3):
        found = measured_run("cortex.toml", {}, "--backend", "cpu")
        stepping = 15_000 * 20484 / found["site_steps_per_s"]
        print(
            f"15 s of cortex and scalp: {found['wall_s']:.1f} s, {stepping:.1f} s of it stepping, "
            f"{found['peak_mb']:.0f} MB"
        )
    columns = (partial(speed, "jansen-rit-waves.toml", COLUMNS, threads) for threads in (1, 2))
    one, two = medians(*columns, turns=3)
    print(
        f"Jansen-Rit: {one / 1e6:.0f} million vertex-steps/s on one thread, {two / 1e6:.0f} on two"
    )
    for subdivisions, radius, duration in ((5, 70, 8), (7, 280, 1)):
        changes = {"surface.subdivisions": subdivisions, "surface.radius": f"{radius} mm"}
        changes |= SPHERE | {"time.duration": f"{duration} s"}
        rate = speed("cortex.toml", changes, 1) / 1e6
        print(f"Liley on {10 * 4**subdivisions + 2} vertices: {rate:.0f} million vertex-steps/s")


if __name__ == "__main__":
    main()
