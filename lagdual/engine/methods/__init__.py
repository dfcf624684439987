"""The methods, their step rules, and the one driver that runs them."""
