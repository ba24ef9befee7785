"""From a run's description to its frames: schemes, kernels, noise and the run loop."""
