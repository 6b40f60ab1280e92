"""Sending each item to a rank of its own, and bringing answers back."""

from typing import Any

import numpy as np

from pdisl.parallel.petsc import MPI

# Keys that each rank offers as borders between ranks.
_SAMPLES = 32
_TAG = 77


class Route:
    """Making one is collective. Using it sends messages only between ranks that share items.

    Values may have further axes after the first, which counts the items.
    """

    def __init__(self, comm: Any, targets: np.ndarray) -> None:
        # NumPy sorts short integers in linear time.
        self._order = targets.astype(np.min_scalar_type(comm.size)).argsort(kind="stable")
        self._delivery = Delivery(comm, np.bincount(targets, minlength=comm.size))
        self.arrivals = self._delivery.arrivals

    @classmethod
    def by_key(cls, comm: Any, keys: np.ndarray) -> "Route":
        """To higher ranks for higher keys, in roughly equal shares. Equal keys stay together.

        Complex keys go by their real and then by their imaginary part.
        """
        picks = np.unique((np.arange(_SAMPLES) * keys.size) // _SAMPLES)[: keys.size]
        offers = comm.allgather((np.sort(keys)[picks], np.diff(picks, append=keys.size)))
        samples, weights = map(np.concatenate, zip(*offers, strict=True))
        order = np.argsort(samples, kind="stable")
        below = np.cumsum(weights[order]) - weights[order]
        firsts = np.searchsorted(below, weights.sum() * np.arange(1, comm.size) // comm.size)
        borders = samples[order[firsts[firsts < order.size]]]
        return cls(comm, np.searchsorted(borders, keys, "right"))

    def forward(self, values: np.ndarray) -> np.ndarray:
        """What arrives here, in order of the senders' ranks."""
        return self._delivery.forward(values.take(self._order, axis=0))

    def back(self, answers: np.ndarray) -> np.ndarray:
        """From an answer for each arrival, those for this rank's own items."""
        received = self._delivery.back(np.ascontiguousarray(answers))
        ordered = np.empty_like(received)
        ordered[self._order] = received
        return ordered


class Delivery:
    """A `Route` for items that are already in order of their ranks: so many for each."""

    def __init__(self, comm: Any, sent: np.ndarray) -> None:
        self._comm, self.received = comm, np.empty_like(sent)
        comm.Alltoall(sent, self.received)
        self._outward, self._departures = _parts(sent)
        self._inward, self.arrivals = _parts(self.received)

    def forward(self, values: np.ndarray) -> np.ndarray:
        return self._exchange(values, self._outward, self._inward, self.arrivals)

    def back(self, answers: np.ndarray) -> np.ndarray:
        return self._exchange(answers, self._inward, self._outward, self._departures)

    def _exchange(
        self, values: np.ndarray, sent: dict[int, slice], received: dict[int, slice], size: int
    ) -> np.ndarray:
        comm, out = self._comm, np.empty((size, *values.shape[1:]), values.dtype)
        own = comm.rank
        requests = [comm.Irecv(out[at], rank, _TAG) for rank, at in received.items() if rank != own]
        requests += [comm.Isend(values[at], rank, _TAG) for rank, at in sent.items() if rank != own]
        if own in sent:
            out[received[own]] = values[sent[own]]
        MPI.Request.Waitall(requests)
        return out


def _parts(counts: np.ndarray) -> tuple[dict[int, slice], int]:
    """The slice of each rank that has any items, and their total."""
    parts, end = {}, 0
    for rank in counts.nonzero()[0].tolist():
        parts[rank] = slice(end, end := end + int(counts[rank]))
    return parts, end
