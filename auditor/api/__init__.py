"""The Python API: a thin front over the jobs."""
