"""Undoing the shapes in which a suspect may hold our rows, without any key."""
