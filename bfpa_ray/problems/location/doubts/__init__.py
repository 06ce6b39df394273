"""Checks of a finished instance and of its plan, for signs that it is not the problem that its owner meant."""
