"""Sites with capacities: the transportation problem, single sourcing, and the knapsacks that bound them."""
