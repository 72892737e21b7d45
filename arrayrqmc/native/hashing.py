"""A code of 64 bits for each column of a table, whose top bits are fit to index a hash table."""

from arrayrqmc.native.arrays import Floats, Integers, Words
from arrayrqmc.native.kernels import helper
from arrayrqmc.native.primitives import bits_of
from arrayrqmc.native.streams import GOLDEN, Word


@helper
def hash_states(table: Floats, rows: Integers, count: int, codes: Words) -> None:
    """Equal columns get equal codes. Only these `rows` count."""
    for i in range(count):
        codes[i] = GOLDEN
    for row in rows:
        values = table[row]
        for i in range(count):
            word = codes[i] ^ bits_of(values[i] + 0.0)  # the sum makes -0.0 equal to 0.0
            codes[i] = (word ^ (word >> Word(32))) * GOLDEN
