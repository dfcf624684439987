"""Branch-and-cut: an LP over the edges that the Held–Karp bound has not excluded."""
