"""How compiled code scores a solution of each kind of problem."""
