"""Numbers from runs: summaries, intervals and tests. Nothing here draws."""
