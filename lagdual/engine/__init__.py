"""The methods that minimize a convex function, their master problems, and the driver."""
