"""The sum of G over all pairs and images, to 1e-12 of a pair's stress.

Points are sorted into bands parallel to the rows of images, or in a flat box to the walls. `near`
sums the pairs of neighbouring bands one by one. Beyond them the Fourier series of a row or wall
converges quickly, and parts into a factor for each point, which `far` makes use of.
"""
