"""
Alpha waves under an anaesthetic
================================

As an anaesthetic lowers the rate γ_i of the inhibitory synapses, the Liley model's waves slow down
and lengthen (Bojak et al., *Electrorhythmogenesis and anaesthesia in a physiological mean field
theory*). A sheet with a spacing of 8 mm is enough to show it.
"""

import fieldsim

sheet = {
    "model": "liley",
    "parameters": {"v": "2 m/s"},
    "grid": {"shape": [64, 64], "spacing": "8 mm"},
    "time": {"duration": "15 s", "scheme": "multirate"},
    "input": {"p_ee": {"sd": "1000 /s", "cutoff_frequency": "75 Hz", "cutoff_wavelength": "5 mm"}},
    "record": {"every": "4 ms", "tile": 2, "start": "6.8 s"},
}
frames = fieldsim.run(sheet, vary={"gamma_i": "35:75:10 /s", "seed": "1:2"})
peaks = fieldsim.dispersion(frames, theory=True)
figure = fieldsim.plot_dispersion(peaks)

# %%
# An independent solver finds these peaks on a sheet with a spacing of 1 mm.

expected = [6.0, 8.2, 10.1, 12.1, 13.9]
measured = peaks["frequency_hz"].groupby("gamma_i").mean().values
print(f"measured: {measured.round(1)} Hz\nexpected: {expected} Hz")
