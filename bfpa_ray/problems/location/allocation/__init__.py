"""Kernels for location problems without capacities that need no cost matrix, and can keep a number of sites.

A solution is held as each customer's two best open sites. Links are reached only through an index, which is sorted
lists or k-d trees, so the objective and the searches are written once for both.
"""
