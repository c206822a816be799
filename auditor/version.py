VERSION = "0.3.0"

# Raised whenever the same table and key could get another result. Watches then examine known files again.
METHOD = 3
