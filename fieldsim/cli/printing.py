"""Results on stdout, as tables or as JSON."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr


ONLY_A_GUIDE = "That state is unstable: waves outgrow it, and linear theory is only a guide."


def describe_mode(mode: dict[str, Any]) -> str:
    k = mode["wavenumber_per_m"]
    size = f"{k:.4g} rad/m ({200 * math.pi / k:.3g} cm)" if k else "uniform"
    return f"growth {mode['growth_per_s']:.4g} /s, {mode['frequency_hz']:.2f} Hz, {size}"


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def print_written(files: dict[Path, str], as_json: bool) -> None:
    """For a command whose only result is its files, each with a remark."""
    if as_json:
        print_json({"files": list(map(str, files))})
    else:
        print("\n".join(f"Wrote {path}{remark}" for path, remark in files.items()))


def print_table(rows: list[list[str]], indent: str = "") -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print((indent + "  ".join(map(str.ljust, row, widths))).rstrip())


def spectra_as_data(result: "xr.Dataset") -> dict[str, Any]:
    """A spectrum or a spectrogram. `power` has frequency as its last axis."""
    axes = {"time": "time_s", "y": "y", "x": "x", "frequency": "frequency_hz"}
    axes |= {name: name for name in result.attrs.get("varied", ())}
    bands = result["band_power"].transpose("band", ...)
    labels = set(map(str, result["power"].coords)) - set(axes)
    return {
        **result.attrs,
        **{axes[str(axis)]: result[axis].values.tolist() for axis in result["power"].dims},
        "parameters": {name: result[name].values.tolist() for name in sorted(labels)},
        "band_power": dict(zip(bands["band"].values.tolist(), listed(bands), strict=True)),
        "power_unit": result["power"].attrs["units"],
        "power": listed(result["power"]),
        **({"peak_hz": listed(result["peak_hz"])} if "peak_hz" in result else {}),
    }


def print_members(result: "xr.Dataset") -> None:
    """A row for each run of a sweep's spectrum or spectrogram."""
    varied, powers = result.attrs["varied"], result["band_power"]
    powers = powers.mean([name for name in powers.dims if name not in (*varied, "band")])
    table = powers.to_series().unstack("band", sort=False)
    titles = [f"{name} ({result[name].attrs['units']})".removesuffix(" (1)") for name in varied]
    titles += ["peak (Hz)", *(f"{band} ({result['band_power'].units})" for band in table.columns)]
    rows = [
        [
            *map(str, key if isinstance(key, tuple) else [key]),
            f"{peak:.2f}",
            *map("{:.4g}".format, row),
        ]
        for key, peak, row in zip(
            table.index, result["peak_hz"].values.flat, table.values, strict=True
        )
    ]
    print_table([titles, *rows])


def listed(values: "xr.DataArray") -> Any:
    """JSON has no NaN."""
    return values.astype(object).where(values.notnull(), None).values.tolist()
