"""Dividing a row of items among ranks."""


def share(items: int, ranks: int, rank: int) -> range:
    """The contiguous items of one rank. The first ranks get one more, as in PETSc."""
    base, extra = divmod(items, ranks)
    start = rank * base + min(rank, extra)
    return range(start, start + base + (rank < extra))
