"""The formulas of the model, each once. Nothing here knows of MPI, PETSc or files."""
