"""Readers of the benchmark files of facility location."""
