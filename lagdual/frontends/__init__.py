"""The forms in which users give a model. No other package imports a modelling library."""
