"""Planning experiments, running them on Ray, and storing their results."""
