"""HTML and CSS for the signed documents."""
