"""Proofs by the counted relaxation: their forecast, their workers and their checkpoints."""
