"""Finding which rows to relax, and following a decomposition that is given."""
