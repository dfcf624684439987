"""Master problems in a box around the centre, with an optional second-order term."""
