"""A sweep's summary table, and the figures of how its runs went."""
