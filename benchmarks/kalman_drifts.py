"""How closely `track --raw` follows many drifts of a Jansen-Rit column's B, b and p."""

import warnings

import numpy as np

import fieldsim

CASES, SECONDS, SETTLING_S, STEP = 48, 100, 20, 2e-4
STANDARD = np.array([22.0, 50, 220])


def columns(first, last, random):
    """By Euler-Maruyama, and without fieldsim. The result is [case, sample] at 1000 Hz."""
    y, z, output = np.zeros((3, CASES)), np.zeros((3, CASES)), []

    def rate(u):
        return 5 / (1 + np.exp(0.56 * (6 - u)))

    for n in range(1000 * SECONDS):
        B, b, p = (first + (last - first) * n / (1000 * SECONDS)).T
        rates = np.array([100 + 0 * b, 100 + 0 * b, b])
        output.append(y[1] - y[2])
        for kicks in STEP**0.5 * 325 * 5.74 * random.normal(size=(round(1e-3 / STEP), CASES)):
            drives = [325 * rate(y[1] - y[2]), 325 * (p + 108 * rate(135 * y[0]))]
            drives.append(B * b * 33.75 * rate(33.75 * y[0]))
            y, z = y + STEP * z, z + STEP * (drives - 2 * rates * z - rates**2 * y)
            z[1] += kicks
    return np.transpose(output) + 0.1 * random.normal(size=(CASES, len(output)))


def report(title, signals, first, last, **options):
    errors, scores = [], []
    for values, begin, end in zip(signals, first, last, strict=True):
        table = fieldsim.track(values, rate=1000, raw=True, **options).sel(
            time_s=slice(SETTLING_S, None)
        )
        true = begin + np.outer((table.time_s - 0.5) / SECONDS, end - begin)
        found, sds = (np.column_stack([table[n + s] for n in "Bbp"]) for s in ("", "_sd"))
        errors.append(np.sqrt(((found / true - 1) ** 2).mean(axis=0)))
        scores.append((abs(found - true) < 2 * sds).mean(axis=0))
    print(title)
    for name, error, score in zip("Bbp", np.transpose(errors), np.transpose(scores), strict=True):
        print(
            f"  {name}: RMS error {error.min():.1%} to {error.max():.1%}, median "
            f"{np.median(error):.1%}, first four {error[:4].round(3)}; within two sds "
            f"{score.mean():.0%} of the time, at least {score.min():.0%}"
        )


def drifts(random):
    """The first four are one drift with four seeds. The others begin and end within 15%."""
    first, last = STANDARD * random.uniform(0.85, 1.15, (2, CASES, 3))
    first[:4], last[:4] = (24, 46, 250), (21, 54, 210)
    return first, last


if __name__ == "__main__":
    warnings.simplefilter("ignore", fieldsim.FieldsimWarning)
    random = np.random.default_rng(0)
    first, last = drifts(random)
    signals = columns(first, last, random)
    report(f"{CASES} drifts", signals, first, last)
    report("with smoothing", signals, first, last, smooth=True)
