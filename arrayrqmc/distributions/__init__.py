"""Inverse distribution functions, which turn a step's uniforms into other variates.

`inverses` has the public functions, each for Python and for compiled steps. The normal one is a
rational function whose coefficients, in `_norm_coefficients`, are fitted by a script in
``experiments``. `poisson`, `binomial` and `gamma` have the numerical work behind those three.
`normal_tail` goes the other way.
"""
