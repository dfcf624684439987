"""Methods for nonlinear constraints, which judge a step by its objective and its violation."""
