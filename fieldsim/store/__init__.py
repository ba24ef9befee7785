"""Zarr stores: frames, their labels and checkpoints. docs/store.md describes the format."""
