"""The three figures of Bojak, Liley, Cadusch and Cheng, and a finer scan of the speed.

Run it again after an interruption, and it does only what is missing.
"""

import argparse
from pathlib import Path

from measure import RUNS

import fieldsim
from fieldsim.analysis.dispersion import peak_rows
from fieldsim.store.files import save_rows

# For the many seeds of the finer scan: the same sheet and electrodes, at a quarter of the sites.
COARSE = {"grid.shape": [256, 256], "grid.spacing": "2 mm", "record.tile": 8}
SCANS = {
    "gamma": {"v": "2,7 m/s", "gamma_i": "25:75:10 /s", "seed": "1:3"},
    "speed": {"v": "1:10:1 m/s", "seed": "1:3"},
    "jump": {"v": "4.5:7.5:0.5 m/s", "seed": "4:9"},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("out/paper"))
    parser.add_argument("--scans", nargs="+", choices=list(SCANS), default=list(SCANS))
    parser.add_argument("--coarse", action="store_true", help="run every scan at 2 mm")
    given = parser.parse_args()
    alpha, out = RUNS / "alpha.toml", given.output
    fieldsim.run(alpha, out / "alpha.zarr", resume=True, progress=True)
    result = fieldsim.dispersion(out / "alpha.zarr", theory=True)
    fieldsim.plot_dispersion(result, out / "alpha.png")
    save_rows(out / "alpha.csv", peak_rows(result))
    for name in given.scans:
        folder, changes = out / name, COARSE if given.coarse else {}
        if name == "jump":
            changes = COARSE | {"time.scheme": "central"}
        fieldsim.sweep(alpha, folder, vary=SCANS[name], set=changes, progress=True)
        result = fieldsim.dispersion(folder, theory=True)
        fieldsim.plot_dispersion(result, folder.with_suffix(".png"))
        save_rows(folder.with_suffix(".csv"), peak_rows(result))
    print(f"The figures and their tables are in {out}.")


if __name__ == "__main__":
    main()
