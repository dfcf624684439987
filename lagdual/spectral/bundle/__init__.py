"""The spectral bundle method: semidefinite models of λmax, and their master problems."""
