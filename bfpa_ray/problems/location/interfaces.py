"""What location problems offer to algorithms, beyond the objective."""

from bfpa_ray.search.problem import Interface

# The moves that the memetic algorithm's local search makes.
NEIGHBOURHOOD = Interface("neighbourhood", offered_by="facility location")
# Each customer's two best open sites, kept current as sites open and close.
ALLOCATION = Interface("allocation", offered_by="location problems without capacities")
