"""The public entry points and their result types."""
