"""Remakes the manual's pictures. `make paper` draws those of the scans."""

from pathlib import Path

from measure import RUNS

import fieldsim

OUT, IMAGES = Path("out"), Path("docs/images")


def stored(name, **options):
    return fieldsim.run(RUNS / f"{name}.toml", OUT / f"{name}.zarr", overwrite=True, **options)


if __name__ == "__main__":
    alpha = fieldsim.dispersion(stored("alpha"), theory=True)
    fieldsim.plot_dispersion(alpha, IMAGES / "alpha.png")
    bolus = fieldsim.spectrogram(stored("propofol-bolus"), window="8 s")
    fieldsim.plot_spectrogram(bolus, IMAGES / "bolus.png")
    stored("cortex")
    fieldsim.plot_frames(fieldsim.frames(OUT / "cortex.zarr", group="scalp"), IMAGES / "scalp.png")
    cortex = stored("cortex", set={"time.duration": "3 s", "record.every": "8 ms"})
    fieldsim.save_movie(
        fieldsim.frames(cortex, start="2.84 s", stop="3 s"), IMAGES / "cortex.gif", fps=10
    )
