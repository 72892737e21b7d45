"""The public methods, one in each file. `base` says what the harness asks of them.

A file reads from the algorithm to its options: the idea, a struct with one replication's buffers,
the kernel `_replicate`, and the public class, whose `plan` ties them together. `truncation` is an
option of `fixed_effort`, and `level_free` keeps its algorithm in `level_free_loop`. `choice` picks
a method for a mean, and `auto_order` is the pilot of a learned order.
"""

from arrayrqmc.methods.base import AnyMethod, Method
