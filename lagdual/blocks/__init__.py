"""The solvers of a relaxation's blocks (its pricing problems), and recognizing which one fits."""
