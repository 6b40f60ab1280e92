"""The continuum equations in finite volumes, on a distributed periodic grid."""
