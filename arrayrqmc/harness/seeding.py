"""One integer seed a call, from which each purpose gets a stream of its own."""

import numbers

import numpy as np

from arrayrqmc.native import Words

Rng = int | np.random.SeedSequence | np.random.Generator | None

PILOT, REPLICATIONS, SIZING, CHOICE, TIES, CYCLE_LENGTH = range(6)


def as_seed(rng: Rng) -> int:
    """The seed that `rng` stands for. A generator is advanced; a seed sequence is not."""
    if isinstance(rng, numbers.Integral) and not isinstance(rng, bool):
        if rng < 0:
            raise ValueError(f"rng must not be negative, not {rng}")
        return int(rng)
    if isinstance(rng, np.random.SeedSequence):
        return int.from_bytes(rng.generate_state(4).astype("<u4").tobytes(), "little")
    if rng is None or isinstance(rng, np.random.Generator | np.random.BitGenerator):
        return int.from_bytes(np.random.default_rng(rng).bytes(16), "little")
    raise TypeError(f"rng must be an int, a SeedSequence, a Generator or None, not {rng!r}")


def sequence(seed: int, *purpose: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=purpose)


def stream_key(seed: int, *purpose: int) -> Words:
    """The key under which a run's replications are numbered."""
    return np.asarray(sequence(seed, *purpose).generate_state(2, np.uint64), np.uint64)
