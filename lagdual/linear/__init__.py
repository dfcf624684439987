"""A linear model as arrays, and the one place that talks to HiGHS."""
