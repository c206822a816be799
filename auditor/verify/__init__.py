"""Checking a signed document or a bundle, with no vault and no renderer."""
