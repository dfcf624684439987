"""Linear, quadratic and stochastic models as plain arrays."""
