"""The tables and figures of a tuning study."""
