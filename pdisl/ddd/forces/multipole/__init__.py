"""The parts of the fast sum: a tree of cells, their series, and their periodic images."""
