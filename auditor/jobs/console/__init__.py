"""What a server needs beyond single jobs: lists that page, work in the background, and files with no name."""
