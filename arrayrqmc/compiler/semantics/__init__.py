"""Make numba's code mean what the same function means in Python.

numba has 64-bit integers where Python's are unbounded, returns NaN where `math` raises, and reads
an unassigned variable as 0. So each of a user's functions gets a check beside every operation that
could differ. When a check fails the step raises, and that one transition is redone in Python.

`operations` reads and edits numba's intermediate representation. `flow` works out which variables
are NumPy values, which integers end up as floats, and which variables may be unassigned. `checks`
holds the conditions, `guards` says which operation needs which, and `pipeline` applies it all.
`sequences` spares a function the cost of a list or an array that it only returns.
"""
