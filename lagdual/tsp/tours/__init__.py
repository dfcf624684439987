"""Short tours: a greedy start, and Lin–Kernighan search with kicks."""
