"""One column and whole sheets of the other models, on one core. Medians of three runs."""

import statistics

from measure import measured_run

SHEET = {
    "grid.shape": [128, 128],
    "grid.spacing": "3.90625 mm",
    "time.duration": "3 s",
    "record.tile": 8,
}
CASES = {
    "one Jansen-Rit column, 100 s": (
        "propofol-jansen-rit.toml",
        {"lambda_i": 1, "time.duration": "100 s"},
    ),
    "the same under a propofol ramp": ("propofol-jansen-rit.toml", {"time.duration": "100 s"}),
    "one David-Friston column, 100 s": (
        "propofol-david-friston.toml",
        {"lambda_i": 1, "time.duration": "100 s"},
    ),
    "one corticothalamic site, 100 s": ("absence-seizure.toml", {"time.duration": "100 s"}),
    "corticothalamic sheet, 128 x 128": ("corticothalamic-wake.toml", SHEET),
    "Jansen-Rit lattice, 128 x 128": ("jansen-rit-waves.toml", {"record.tile": 8}),
}

print(f"{'':33}  precision  seconds  million site-steps/s")
for title, (name, changes) in CASES.items():
    for precision in ("float32", "float64"):
        arguments = (
            name,
            changes | {"time.precision": precision},
            "--backend",
            "cpu",
            "--threads",
            1,
        )
        runs = [measured_run(*arguments) for _ in range(3)]
        seconds, speed = (
            statistics.median(r[key] for r in runs) for key in ("seconds", "site_steps_per_s")
        )
        print(f"{title:33}  {precision:9}  {seconds:7.2f}  {speed / 1e6:20.1f}", flush=True)
