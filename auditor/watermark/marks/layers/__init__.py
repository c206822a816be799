"""The paper's mark: picked rows take the key's target at their x. Its test knows only counts of (x, y)."""
