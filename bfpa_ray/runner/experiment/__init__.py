"""What to run: grids of settings, the identity of a run, and TOML files."""
