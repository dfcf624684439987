"""The methods: each has its settings, and a state that the driver runs."""
