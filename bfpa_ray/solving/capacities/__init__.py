"""`solve` with capacities."""
