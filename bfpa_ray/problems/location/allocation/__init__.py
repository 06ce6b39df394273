"""Location problems without a cost matrix, or with a number of sites: their kernels and their bound."""
