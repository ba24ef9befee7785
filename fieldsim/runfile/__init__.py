"""From a TOML run file to a validated, frozen description of the run."""
