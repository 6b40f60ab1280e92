"""Changes between two steps: holding and letting go, birth and death."""
