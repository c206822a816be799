"""The mark that edits nothing: a key bars some values, and rows that hold one are left out."""
