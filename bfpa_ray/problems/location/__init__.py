"""Facility location: the plain problem, and those with a number of sites, a radius or capacities.

A solution opens some sites. It costs their fixed costs, plus what each customer pays at its cheapest open site. A
*link* is a pair of a site and a customer. The *plain* problem has no capacities, number of sites or radius, and is
small enough for a matrix of costs.
"""
