"""The binary flower pollination algorithm (Algorithm 3)."""
