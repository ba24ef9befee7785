"""
A bolus of propofol
===================

One Liley column is given 1 mg/kg through the kinetics of Eleveld et al. (2018). Its alpha rhythm
slows and grows as the drug reaches the effect site, and comes back as the drug leaves.

The link from the concentration to the model is empirical. None of this may guide dosing.
"""

import tempfile
from pathlib import Path

import fieldsim

with tempfile.TemporaryDirectory() as folder:
    frames = fieldsim.run(fieldsim.init(Path(folder, "bolus.toml"), run="propofol-bolus"))
over_time = fieldsim.spectrogram(frames, window="8 s")
figure = fieldsim.plot_spectrogram(over_time)

# %%
# These are the peaks before the bolus, three minutes after it, and at the end.

spans = [slice(60, 300), slice(450, 510), slice(4200, 4500)]
peaks = [float(over_time.power.sel(time=span).mean("time").idxmax()) for span in spans]
print(", ".join(f"{peak:.1f} Hz" for peak in peaks))
