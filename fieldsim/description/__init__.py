"""A run as data, with no file format and no numerical method in it."""
