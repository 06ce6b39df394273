"""Instances from people's own tables of sites, customers and costs. `reader.py` puts the steps together."""
