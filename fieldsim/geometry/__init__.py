"""Where the sites are: the sheet, its modes and maps, the sensors on it, and its split."""
