"""Simulated annealing in rounds, whose results are combined part by part."""
