"""Rare-event probabilities and Markov chain expectations, by splitting and array-RQMC.

State a problem, perhaps choose a method and a sampler, and call `estimate` or `compare`.
Names load on first use, since importing numba would slow ``arrayrqmc --help`` severalfold.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name != "plot"]  # which needs an extra
