"""MPI and PETSc plumbing. Nothing here knows of dislocations."""
