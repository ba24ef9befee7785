"""Zarr stores: frames, their labels and checkpoints. docs/store.md describes the format."""

from fieldsim.host.cache import give_cupy_a_cache

give_cupy_a_cache()
