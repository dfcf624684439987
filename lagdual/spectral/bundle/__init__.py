"""Models of a largest eigenvalue that hold whole cones of cuts, and their master problems."""
