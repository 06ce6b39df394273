"""One check of a finished instance, for signs that it is not the problem that its owner meant."""
