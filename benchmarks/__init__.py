"""Measurements behind docs/benchmarks.md. Run one from the checkout, as `python -m benchmarks.NAME`."""
