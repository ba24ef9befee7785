"""One channel of a recording, from any of the formats that EEG comes in."""
