"""The machine: its compiler, cache, cores, memory, signals and launcher."""
