"""Looking after a vault and an installation."""
