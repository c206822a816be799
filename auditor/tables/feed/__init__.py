"""One buyer's changes, for a server to apply to each page that it sends."""
