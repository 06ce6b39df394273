"""What it costs to serve each customer from each site: from a matrix, from some pairs, or from coordinates."""
