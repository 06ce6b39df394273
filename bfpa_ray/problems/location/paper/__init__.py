"""The reproduction of the paper: its published figures, the runs that test them, and the verdicts."""
