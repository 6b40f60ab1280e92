"""Fully implicit steps, for loads that change far more slowly than dislocations move."""

# In all layers together. One rank may have to hold their bands, at about 10 kB a cell.
MOST_CELLS_FOR_SLOW_STEPS = 2**17
