"""Inverse distribution functions, which turn a step's uniforms into other variates.

`inverses` has the public functions, and `overloads` their versions for compiled steps. Both work
through the `scalars`, which check the arguments. `normal`, `poisson`, `binomial` and `gamma` have
the numerical work.
"""
