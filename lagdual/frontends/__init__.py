"""The forms in which users give a model. Only they import a modelling library."""
