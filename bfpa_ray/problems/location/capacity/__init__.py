"""Sites with capacities: the transportation problem, single sourcing, and a bound with a knapsack for each site."""
