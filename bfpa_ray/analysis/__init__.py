"""Drawing conclusions from stored runs."""
