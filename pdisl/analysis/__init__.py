"""Studies built on the solvers. Nothing here draws."""
