"""The relaxation on narrow costs, for plans with a given number of sites. It is made for trees of millions of nodes."""
