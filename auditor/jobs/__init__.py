"""All that a user can do. Each job takes typed arguments and gives a typed result."""
