"""Proving a saved bound again, by one plain evaluation, and checking the saved solution."""
