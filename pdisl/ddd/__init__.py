"""Discrete dislocation dynamics: every dislocation moves under the stress of all others."""
