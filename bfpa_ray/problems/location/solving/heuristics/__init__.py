"""The searches that find good plans. Each takes turns of a given amount of work."""
