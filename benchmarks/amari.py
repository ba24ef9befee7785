"""A 512 x 512 Amari field on one thread, against the same equations and scheme with scipy.fft."""

import time

import numpy as np
from scipy import fft

import fieldsim
from fieldsim.equations import Model, exp, gaussian_mean

SIZE, STEPS, STEP_MS, TAU_MS = 512, 1000, 0.5, 10
START = np.random.default_rng(0).normal(0, 0.3, (SIZE, SIZE)).astype(np.float32)

m = Model("amari")
tau, site = m.parameter("tau", "ms", default=TAU_MS), m.parameter("site", "mm", default=1)
u = m.variable("u", "1")
firing = 1 / (1 + exp(-4 * u))
m.first_order(
    u, tau=tau, drive=2 * (gaussian_mean(firing, 2 * site) - gaussian_mean(firing, 5 * site)) - u
)


def with_fieldsim():
    run = {
        "model": m,
        "grid": {"shape": [SIZE, SIZE], "spacing": "1 mm"},
        "time": {"duration": f"{STEPS * STEP_MS} ms", "step": f"{STEP_MS} ms"},
        "initial": {"values": {"u": START}},
        "record": {"every": f"{STEPS * STEP_MS} ms"},
    }
    return fieldsim.run(run, backend="cpu", threads=1)["u"].values[-1]


def with_scipy():
    """In float32, with both kernels in one real FFT."""
    offset = fft.fftfreq(SIZE, 1 / SIZE)
    near, far = (np.exp(-(offset[:, None] ** 2 + offset**2) / (2 * w**2)) for w in (2, 5))
    gain = fft.rfft2(2 * (near / near.sum() - far / far.sum())).real.astype(np.float32)

    def slope(field):
        return (fft.irfft2(gain * fft.rfft2(1 / (1 + np.exp(-4 * field)))) - field) / TAU_MS

    field = START
    for _ in range(STEPS):
        first = slope(field)
        field = field + STEP_MS / 2 * (first + slope(field + STEP_MS * first))
    return field


def timed(simulation):
    began = time.perf_counter()
    return simulation(), time.perf_counter() - began


if __name__ == "__main__":
    with_fieldsim()  # Compiles the kernel.
    for _ in range(3):
        (ours, our_s), (theirs, their_s) = timed(with_fieldsim), timed(with_scipy)
        apart = np.abs(ours - theirs).max() / np.ptp(theirs)
        print(
            f"fieldsim {our_s:.2f} s, scipy.fft {their_s:.2f} s: {their_s / our_s:.2f} times as "
            f"fast. The fields differ by {apart:.1e} of their range."
        )
