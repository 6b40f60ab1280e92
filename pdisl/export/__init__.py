"""Results → files that other programs open."""
