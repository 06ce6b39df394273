"""Topologies, migration, and the epochs of a run. Nothing here knows of Ray or of files of results."""
