"""Measures of recorded frames: xarray in, xarray out."""
