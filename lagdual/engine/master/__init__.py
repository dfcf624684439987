"""The bundle of cuts and the stabilized master problem."""
