"""The plumbing between Python and compiled code. It knows nothing of chains.

`kernels` has the decorators that compile, by way of shortened `pipelines`, and `cache` keeps their
results on disk. A kernel takes its buffers as a struct (`structs`), and reaches other parts through
plug-ins (`plugins`). `streams` gives it random numbers. `primitives`, `sweeping`, `vectors`,
`elementary`, `hashing` and `matrices` have what numba lacks or cannot vectorize. `arrays` names the
array types, `spares` lends buffers to threads, `versions` says what is installed, `clock` keeps the
time apart from compiling, and `internals` lists every private part of numba that we use.
"""

from arrayrqmc.native.arrays import AnyArray, Flags, Floats, Indices, Integers, Singles, Words
from arrayrqmc.native.kernels import helper, inline, kernel
from arrayrqmc.native.plugins import Plugin, lazy_plugin, python_plugin
from arrayrqmc.native.structs import Struct
