"""The inverse of the binomial distribution function, in about constant time for any n and p.

When few successes, or few failures, are expected, their probabilities are added up from 0.
Otherwise a Cornish-Fisher expansion gives the answer unless it lands near a jump. Only then, or in
the far tails, is the nearer tail summed. An upper tail of the successes is a lower tail of the
failures, so only lower tails are ever summed. That is why the functions here take both p and
q = 1 - p, of which the smaller is exact and the larger may be rounded.

SciPy's `binom.ppf` is not used: it slows as n grows, to about 10 µs for n = 1e6.
"""

import math

from arrayrqmc.native import helper

_SMALL = 20.0  # below this mean, the expansion lands near a jump too often to beat counting
_FAR_TAIL = 2.0**-7  # a sum from 0 is too near 1 to resolve an upper tail smaller than this
_NEGLIGIBLE = 1e-17  # a term this much smaller than a sum no longer changes it
#: A target is moved by this share towards the smaller answer, so that rounding does not break an
#: exact tie the wrong way, as at u = p = 0.5 with n odd.
_TIE = 1e-14
#: Once the expansion's error is under this share of the tail's probability, a sum would be no
#: better, so the expansion decides alone. This is also what bounds the length of the sums.
_ROUNDING = 1e-13
_STIRLING_FROM = 16.0  # from here on, five terms of Stirling's series reach rounding
_HALF_LOG_TAU = math.log(math.tau) / 2
_STIRLING_ERRORS = tuple(
    math.log(math.factorial(k) / k**k * math.exp(k) / math.sqrt(k)) - _HALF_LOG_TAU
    for k in range(1, int(_STIRLING_FROM))
)


@helper
def _halves(x: float) -> tuple[float, float]:
    """Two floats of 26 bits that add up to x, so that products of such halves are exact."""
    stretched = x * (2.0**27 + 1)
    high = stretched - (stretched - x)
    return high, x - high


@helper
def _deviation(k: float, n: float, p: float, q: float) -> float:
    """k - np, without the rounding of np, which for n = 1e12 would move each jump by 1e-4."""
    sign = 1.0
    if p > q:
        sign, k, p = -1.0, n - k, q
    mean, (n_high, n_low), (p_high, p_low) = n * p, _halves(n), _halves(p)
    lost = n_high * p_high - mean + n_high * p_low + n_low * p_high + n_low * p_low
    return sign * (k - mean - lost)


@helper
def _stirling_error(k: float) -> float:
    """log k! less the log of Stirling's formula, for a whole k from 1 on."""
    if k < _STIRLING_FROM:
        return _STIRLING_ERRORS[int(k) - 1]
    r = 1 / (k * k)
    return (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / k


@helper
def _divergence(k: float, mean: float, deviation: float) -> float:
    """k log(k / mean) - (k - mean). Near the mean these cancel, so a series takes over."""
    ratio = deviation / (k + mean)  # log(k / mean) is 2 artanh(ratio)
    if abs(ratio) > 0.25:  # the cancellation costs under a digit, and the series would be long
        return k * math.log(k / mean) - deviation
    total, term, power = deviation * ratio, 2 * k * ratio, 1.0
    while abs(term) > _NEGLIGIBLE * total:
        term, power = term * ratio * ratio, power + 2
        total += term / power
    return total


@helper
def _log_mass(k: float, n: float, p: float, q: float) -> float:
    """log P[X = k], from terms that are all small, where log n! would leave it few digits."""
    if k == 0:
        return n * (math.log1p(-p) if p < q else math.log(q))
    if k == n:
        return n * (math.log1p(-q) if q < p else math.log(p))
    deviation = _deviation(k, n, p, q)
    divergence = _divergence(k, n * p, deviation) + _divergence(n - k, n * q, -deviation)
    stirling = _stirling_error(n) - _stirling_error(k) - _stirling_error(n - k)
    return stirling - divergence + math.log(n / (k * (n - k))) / 2 - _HALF_LOG_TAU


@helper
def _climb(target: float, n: float, odds: float, k: float, mass: float, below: float) -> float:
    """The first count from k on whose lower tail reaches the target, given k's mass and tail."""
    while below < target and k < n and mass > 0:
        mass *= odds * (n - k) / (k + 1)
        k += 1
        below += mass
    return k


@helper
def _start(log_tail: float, n: float, p: float, q: float) -> float:
    """A count that is not above the tail's quantile, and whose mass is not negligible beside it."""
    third = -log_tail / 3
    reach = third + math.sqrt(third * third - 2 * log_tail * n * p * q)  # Bernstein's inequality
    low = max(0.0, float(math.floor(n * p - reach)))
    least = log_tail + math.log(_NEGLIGIBLE)
    if _log_mass(low, n, p, q) >= least:
        return low
    high = min(n, float(math.floor((n + 1) * p)))  # the mode
    while high - low > 1:
        middle = float(math.floor((low + high) / 2))
        low, high = (middle, high) if _log_mass(middle, n, p, q) < least else (low, middle)
    return high


@helper
def _search(tail: float, n: float, p: float, q: float) -> float:
    """The least k with P[X <= k] >= tail. Masses are in units of the tail, lest they underflow."""
    log_tail = math.log(tail)
    k = _start(log_tail, n, p, q)
    mass = math.exp(_log_mass(k, n, p, q) - log_tail)
    below, term, j = mass, mass, k
    while j > 0 and term > _NEGLIGIBLE * below:
        term *= j * q / ((n - j + 1) * p)
        j -= 1
        below += term
    return _climb(1.0, n, p / q, k, mass, below)


@helper
def _expansion(z: float, variance: float, p: float, q: float) -> tuple[float, float]:
    """The real k - np at which P[X <= k] = Φ(z), and a bound on its error for z² <= variance.

    It is the Cornish-Fisher expansion to the term in 1 / variance, with Sheppard's correction of
    the cumulants for a law on the whole numbers. The bound has the form of the next term. Its
    constants are empirical, and make it at least twice the largest error found.
    """
    root, square, skew, pq = math.sqrt(variance), z * z, q - p, p * q
    offset = root * z - 0.5 + skew * (square - 1) / 6
    offset -= z * (square * (1 + 2 * pq) + 2 - 14 * pq) / (72 * root)
    offset += skew * (2 + pq) * (square * (7 + 3 * square) - 16) / (1620 * variance)
    return offset, (4 + square) ** 2 * (1 + abs(z)) / (200 * variance * root)


@helper
def _count_up(tail: float, n: float, p: float, q: float) -> float:
    """The least k with P[X <= k] >= tail, by counting up from 0. It needs a small mean."""
    mass = math.exp(_log_mass(0.0, n, p, q))
    return _climb(tail, n, p / q, 0.0, mass, mass)


@helper
def quantile(u: float, n: float, p: float, normal: float) -> float:
    """The least k with P[X <= k] >= u, given the normal quantile of u, for u and p in (0, 1)."""
    q, lower, upper = 1 - p, u * (1 - _TIE), (1 - u) * (1 + _TIE)
    if n * min(p, q) < _SMALL:
        if p <= q and upper > _FAR_TAIL:
            return _count_up(lower, n, p, q)
        if p > q and lower > _FAR_TAIL:
            return n - _count_up(upper, n, q, p)
    elif normal * normal <= n * p * q:
        variance, whole = n * p * q, float(math.floor(n * p))
        offset, error = _expansion(normal, variance, p, q)
        offset -= _deviation(whole, n, p, q)  # it stays apart from `whole`, which would round it
        is_clear = math.ceil(offset - error) == math.ceil(offset + error)
        if is_clear or error * (1 + abs(normal)) < _ROUNDING * math.sqrt(variance):
            return whole + math.ceil(offset)
    return _search(lower, n, p, q) if u <= 0.5 else n - _search(upper, n, q, p)
