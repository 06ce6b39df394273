"""bFPA whose offspring are improved by tabu search."""
