"""
Burst suppression
=================

Isoflurane weakens and lengthens the postsynaptic potentials of the Liley model. Add synapses that
tire with use, and the cortex alternates between bursts and silence. This is a model of one's own,
after Bojak, Stoyanov and Liley (2015), with the dose curves of Ruijter et al. (2017).

Take it as an illustration, for three reasons. Its parameters have not been checked against the
paper. Its share of suppression *falls* as the dose rises, unlike a patient's. And its waking state
is so quiet that it counts as suppressed too, so that share is no clinical suppression ratio.

It bursts from about 0.15 to 0.29 mM, and 0.25 mM is about 1 MAC. Above that it oscillates steadily.
"""

import matplotlib.pyplot as plt
import numpy as np

import fieldsim
from fieldsim.equations import Abs, E, Model, exp, sqrt

m = Model("bursting liley", "Liley's mean field with synaptic depletion, under isoflurane")


def for_each(suffixes, name, unit, *defaults):
    pairs = zip(suffixes.split(), defaults, strict=True)
    return {s: m.parameter(f"{name}_{s}", unit, default=default) for s, default in pairs}


h_rest = for_each("e i", "h_rest", "mV", -78.422, -72.959)
tau = for_each("e i", "tau", "ms", 65.815, 130.13)
S_max = for_each("e i", "S_max", "1/s", 395.35, 154.39)
mu = for_each("e i", "mu", "mV", -51.656, -47.267)
sigma = for_each("e i", "sigma", "mV", 2.8669, 4.3250)
tau_rec = for_each("e i", "tau_rec", "ms", 800, 600)
f = for_each("e i", "f", "1", 1.25, 0.175)
S_awake = for_each("e i", "S_awake", "1/s", 0.536488, 1.382085)
h_eq = for_each("ee ei ie ii", "h_eq", "mV", -5.7891, -1.6566, -86.675, -84.596)
Gamma = for_each("ee ei ie ii", "Gamma", "mV", 0.18424, 1.8771, 1.5969, 1.0838)
delta = for_each("ee ei ie ii", "delta", "ms", 9.1059, 1.2103, 2.5985, 9.6946)
N_beta = for_each("ee ei ie ii", "N_beta", "1", 3410.8, 2738.9, 863.89, 267.92)
N_alpha = for_each("e i", "N_alpha", "1", 3616.3, 2905.1)
v, Lambda = m.parameter("v", "m/s", default=1.7181), m.parameter("Lambda", "1/cm", default=0.51031)
p = {"e": m.input("p_ee", "1/s", default=9319.3), "i": m.input("p_ei", "1/s", default=3156.3)}

# %%
# The drug lowers each peak by a factor H, and prolongs inhibition by κ. A potential keeps its time
# to peak, δ, because its two rates move apart by the factor exp(ε).

c = m.parameter("isoflurane", "mM", default=0.25) / m.parameter("millimolar", "mM", default=1)
H = {"e": 1 / (1 + (c / 0.707) ** 2.22), "i": 0.56 + 0.44 / (1 + (c / 0.79) ** 2.6)}
u = sqrt(3.7 * c**2.7 / (0.32**2.7 + c**2.7))  # the root of κ − 1
# The offset keeps ε / (exp(ε) − 1) from being 0 / 0 without the drug.
epsilon = 1e-4 + 3.511 * u - 0.9884 * u**2 + 0.1081 * u**3 + 0.0111 * u**4
slowing = epsilon / (exp(epsilon) - 1)

h = {k: m.variable(f"h_{k}", "mV", rest=h_rest[k]) for k in "ei"}
sent = {}
for k in "ei":
    S = S_max[k] / (1 + exp(-sqrt(2) * (h[k] - mu[k]) / sigma[k]))
    C = m.variable(f"C_{k}", "1", "strength of its synapses", rest=1, range=(0, None))
    m.first_order(C, tau=tau_rec[k], drive=1 + f[k] - (1 + f[k] * S / S_awake[k]) * C)
    sent[k] = C * S

for k in "ei":
    ek, ik = f"e{k}", f"i{k}"
    Phi, I_e, I_i = m.variable(f"Phi_{ek}", "1/s"), *(m.variable(f"I_{s}", "mV") for s in (ek, ik))
    m.wave(Phi, rate=v * Lambda, speed=sqrt(1.5) * v, source=N_alpha[k] * sent["e"])
    pulses = N_beta[ek] * sent["e"] + Phi + p[k]
    m.synapse(I_e, rate=1 / delta[ek], drive=E / delta[ek] * Gamma[ek] * H["e"] * pulses)
    slow, fast = slowing / delta[ik], slowing * exp(epsilon) / delta[ik]
    peak = exp(slowing) * Gamma[ik] * H["i"]
    m.synapse(I_i, rate=slow, second_rate=fast, drive=fast * peak * N_beta[ik] * sent["i"])
    psi = {s: (h_eq[s] - h[k]) / Abs(h_eq[s] - h_rest[k]) for s in (ek, ik)}
    m.first_order(h[k], tau=tau[k], drive=h_rest[k] - h[k] + psi[ek] * I_e + psi[ik] * I_i)
m.output(h["e"])

# %%
# One column without noise. A burst begins when the range of h_e over 250 ms reaches 20 mV, having
# been under 10. The column is suppressed while that range is under 5 mV.


def bursts(h_e):
    """The times at which they begin, and the share of suppression."""
    frames = round(0.25 / float(h_e.time[1] - h_e.time[0]))
    swing = np.ptp(np.lib.stride_tricks.sliding_window_view(h_e.values, frames), axis=1)
    decided = np.flatnonzero((swing < 10) | (swing >= 20))
    onsets = decided[1:][np.diff((swing[decided] >= 20).astype(int)) > 0]
    return h_e.time.values[onsets], np.mean(swing < 5)


column = {
    "model": m,
    "time": {"duration": "180 s", "step": "50 us", "precision": "float64"},
    "initial": {"bump": [{"variable": "h_e", "amplitude": "1 mV"}]},
    "record": {"every": "2 ms", "start": "60 s"},
}
figure, panels = plt.subplots(4, sharex=True, sharey=True, figsize=(8, 6), layout="constrained")
measured, suppression = [], []
for axes, dose in zip(panels, (0.15, 0.2, 0.25, 0.275), strict=True):
    h_e = fieldsim.run(column, set={"isoflurane": f"{dose} mM"})["h_e"][:, 0, 0].load()
    onsets, share = bursts(h_e)
    measured.append(np.diff(onsets).mean())
    suppression.append(share)
    axes.plot(h_e.time[:10_000], h_e[:10_000], color="black", linewidth=0.6)
    title = f"{dose} mM: a burst every {measured[-1]:.2f} s, {share:.0%} suppressed"
    axes.set(title=title, ylabel="$h_e$ (mV)")
axes.set_xlabel("time (s)")
plt.show()

# %%
# A sheet with noise has two ways to burst. From a uniform start it can stay in step. From a patchy
# one the sites burst out of step and less often, so that their mean hardly bursts at all.

patches = np.kron(np.random.default_rng(0).uniform(-1, 1, (2, 8, 8)), np.ones((8, 8)))
sheet = {
    "model": m,
    "seed": 1,
    "grid": {"shape": [64, 64], "spacing": "8 mm"},
    "time": {"duration": "25 s", "step": "250 us"},
    "initial": {"values": {"C_e": 1 + 0.6 * patches[0], "h_e": -67 + 10 * patches[1]}},
    "input": {"p_ee": {"sd": "932 /s", "hold": "1 ms"}},
    "record": {"every": "10 ms", "start": "3 s"},
}
frames = fieldsim.run(sheet)["h_e"].load()

figure, (row, traces) = plt.subplots(2, sharex=True, figsize=(8, 6), layout="constrained")
image = row.pcolormesh(frames.time, 100 * frames.x, frames[:, 32].T, rasterized=True)
figure.colorbar(image, ax=row, label="$h_e$ (mV)")
row.set(ylabel="x (cm)", title="One row of the sheet, at 0.25 mM")
for label, trace in (("x = 13 cm", frames[:, 32, 16]), ("x = 38 cm", frames[:, 32, 48])):
    traces.plot(frames.time, trace, linewidth=0.6, label=label)
traces.plot(frames.time, frames.mean(["y", "x"]), color="black", label="the sheet's mean")
traces.set(xlabel="time (s)", ylabel="$h_e$ (mV)")
figure.legend(loc="outside lower center", ncols=3, frameon=False)
plt.show()
