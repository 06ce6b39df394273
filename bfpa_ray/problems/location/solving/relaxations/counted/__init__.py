"""The *counted* relaxation, which bounds the plans that open a given number of sites.

It works on costs that are rounded down to small integers, and is made for trees of millions of nodes.
"""
