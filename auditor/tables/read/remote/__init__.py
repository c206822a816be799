"""Suspects in a store that fsspec can reach, such as an S3 bucket."""
