"""Facility location: the plain problem, and those with a number of sites, a radius or capacities."""
