"""The numba plumbing under every kernel. Nothing here knows about Markov chains."""
