"""Recomputing the figures of Zhu, Niu and Xiang (2016), and checking the paper's claims.

`inputs` reads the run files, `calculations` turns them into tables, `study` shares that work among
ranks, and the `claims` modules derive a verdict from the tables.
"""
