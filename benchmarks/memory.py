"""Wall time and peak memory of the alpha run, and of one ten times as long."""

from measure import measured_run

for seconds in (15, 150):
    found = measured_run("alpha.toml", {"time.duration": f"{seconds} s"}, "--backend", "cpu")
    print(
        f"{seconds:3} s: {found['wall_s']:.0f} s of wall time, {found['peak_mb']:.0f} MB",
        flush=True,
    )
