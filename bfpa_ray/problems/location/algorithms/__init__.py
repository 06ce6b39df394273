"""The algorithms that need the neighbourhoods of facility location."""
