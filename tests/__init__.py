"""A regular package, so that the `tests` which nsopy installs cannot hide it."""
