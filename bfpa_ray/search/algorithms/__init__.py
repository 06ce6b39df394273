"""What the rest needs to know of any algorithm, the state of a population, and the algorithms themselves."""
