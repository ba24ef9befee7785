"""The full alpha run, for three seeds and both schemes, against its known results."""

import sys

from measure import measured_run

import fieldsim


def main():
    print("run               seed  peak (Hz)  ring  mean (mV)  sd (mV)")
    failures = 0
    for name in ("alpha.toml", "alpha-euler.toml"):
        for seed in (1, 2, 3):
            found = measured_run(name, {"seed": seed}, then=lambda s: fieldsim.dispersion(s).attrs)
            right = (
                11.7 <= found["frequency_hz"] <= 12.5
                and found["ring"] in (6, 7, 8)
                and abs(found["mean"] + 63.67) <= 0.1
                and abs(found["sd"] / 0.72 - 1) <= 0.1
            )
            failures += not right
            print(
                f"{name:16}  {seed:4}  {found['frequency_hz']:9.2f}  {found['ring']:4}  "
                f"{found['mean']:9.3f}  {found['sd']:7.3f}  {'ok' if right else 'WRONG'}",
                flush=True,
            )
    sys.exit(failures)


if __name__ == "__main__":
    main()
