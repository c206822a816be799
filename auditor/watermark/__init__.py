"""The mathematics. Arrays in, values out: no I/O, and no import from the other parts."""
