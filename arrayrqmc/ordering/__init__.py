"""Sorts. Each writes the order of the kept chains, and leaves the chains where they are.

No order can bias an estimate, since it is fixed before the step's points are randomized.
"""
