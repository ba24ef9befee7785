"""An ensemble of columns against one sheet of as many sites, and its memory as it grows."""

from functools import partial

from alpha import medians
from measure import measured_run

COLUMN = {"lambda_i": 1, "time.duration": "10 s"}


def measured(changes, *vary):
    options = [word for each in vary for word in ("--vary", each)]
    return measured_run("propofol-jansen-rit.toml", COLUMN | changes, "--backend", "cpu", *options)


def wall(*arguments):
    return measured(*arguments)["wall_s"]


def main():
    cases = {
        "100 values of B with 10 seeds": ["B=20:29.9:0.1 mV", "seed=1:10"],
        "1000 values of B": ["B=20:29.99:0.01 mV"],
        "a plane of A and B": ["A=3:3.96:0.04 mV", "B=20:29.75:0.25 mV"],
    }
    sheet = partial(wall, {"grid.shape": [25, 40]})
    alone, *together = medians(sheet, *(partial(wall, {}, *v) for v in cases.values()), turns=5)
    print(f"one sheet of 1000 columns: {alone:.2f} s")
    for title, seconds in zip(cases, together, strict=True):
        print(f"{title}: {seconds:.2f} s, or {seconds / alone:.2f} times that")
    for seeds in (100, 1000, 4000):
        changes = {"time.duration": "1 s", "record.every": "20 ms"}
        found = measured(changes, "B=20:29.9:0.1 mV", f"seed=1:{seeds}")
        print(f"{100 * seeds} columns of 1 s: {found['wall_s']:.1f} s, {found['peak_mb']:.0f} MB")


if __name__ == "__main__":
    main()
