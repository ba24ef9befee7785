"""The corticothalamic spectrum, fitted to EEG."""
