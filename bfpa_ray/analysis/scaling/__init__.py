"""The tables and figures of the scaling experiments."""
