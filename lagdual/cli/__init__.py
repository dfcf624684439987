"""The `lagdual` command."""
