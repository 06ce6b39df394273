"""One good answer to one instance, with a bound on how far from optimal it can be."""
