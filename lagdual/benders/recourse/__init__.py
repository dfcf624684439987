"""The subproblems of Benders decomposition: their values and cuts, given the first stage."""
