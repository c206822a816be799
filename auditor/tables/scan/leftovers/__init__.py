"""A file is clean only if all of it was examined, so whatever was not read as ours is searched for our labels."""
