"""The largest eigenvalue of an affine matrix function: estimates, cuts and proofs."""
