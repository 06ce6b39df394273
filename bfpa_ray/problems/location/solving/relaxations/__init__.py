"""Lagrangian relaxations: one volume algorithm, and a subproblem for each kind of instance."""
