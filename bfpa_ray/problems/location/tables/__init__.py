"""Instances from people's own tables of sites, customers and costs. `reader.py` puts the steps together.

A file first becomes a `Sheet` of cells. `roles.py` finds its header, and gives its columns their roles by name. A list
of sites or of customers becomes a `PlaceTable`. The costs become a `Network`, by way of `long_table.py`, `matrix.py` or
`coordinates.py`.
"""
