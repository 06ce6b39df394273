"""Geographic files, shapes and coordinate systems."""
