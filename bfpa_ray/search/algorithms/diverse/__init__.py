"""bFPA with a rule on Hamming distance, which the paper proposes as future work."""
