"""The console in the browser. Each route reads a request, calls a job and shows its result."""
