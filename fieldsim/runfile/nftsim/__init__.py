"""NFTsim's .conf files: `scanner` finds the keys, `conf` their structure, and `translate` turns
that into an ordinary model and run."""
