"""Options on a price that follows geometric Brownian motion."""

import functools
import math
from typing import NamedTuple

from arrayrqmc import Chain, norm_ppf
from arrayrqmc.checks import positive_numbers, real_number, whole_number
from arrayrqmc.models.ready import ReadyExpectation
from arrayrqmc.theory.expectations import asian_call_price

_State = tuple[float, float, int]  # the price, the mean of the prices seen, and their number
_DAY = 1 / 365


class _Params(NamedTuple):
    drift: float
    sigma: float
    first: float
    dates: int
    strike: float
    discount: float


def _step(x: _State, u: float, params: _Params) -> _State:
    price, mean, seen = x
    years = _DAY if seen else params.first
    price *= math.exp(params.drift * years + params.sigma * math.sqrt(years) * norm_ppf(u))
    return price, mean + (price - mean) / (seen + 1), seen + 1


def _payoff(x: _State, params: _Params) -> float:
    return params.discount * max(x[1] - params.strike, 0.0)


def _forecast(x: _State, params: _Params) -> float:
    price, mean, seen = x
    return (mean * seen + price * (params.dates - seen)) / params.dates


def asian_call(
    *,
    spot: float = 100.0,
    strike: float = 90.0,
    rate: float = math.log(1.09),
    sigma: float = 0.2,
    first_day: int = 111,
    last_day: int = 120,
) -> ReadyExpectation:
    """The price of an Asian call option, on the arithmetic mean of daily prices.

    The asset's price follows a geometric Brownian motion, and a year has 365 days. The state is the
    price, the mean of the prices observed so far, and their number.

    Parameters
    ----------
    spot, strike : float, optional
        The asset's price on day 0, and the strike price.
    rate : float, optional
        The yearly interest rate, compounded continuously.
    sigma : float, optional
        The yearly volatility.
    first_day, last_day : int, optional
        The first and the last day whose prices are averaged. The option expires on the last.

    Returns
    -------
    Expectation
        The discounted payoff, with its mean as `exact`. Its ``guides["forecast"]`` is a sort key:
        the final mean if the price were to stay as it is.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> round(aq.models.asian_call().exact, 2)
    13.01
    """
    spot, strike, sigma = positive_numbers(spot=spot, strike=strike, sigma=sigma)
    rate = real_number("rate", rate)
    first_day = whole_number("first_day", first_day)
    dates = whole_number("last_day", last_day, least=first_day) - first_day + 1
    first, discount = first_day * _DAY, math.exp(-rate * last_day * _DAY)
    params = _Params(rate - sigma**2 / 2, sigma, first, dates, strike, discount)
    return ReadyExpectation(
        Chain(_step, (spot, 0.0, 0), params=params),
        final=_payoff,
        horizon=dates,
        _solve=functools.partial(asian_call_price, spot, strike, rate, sigma, first, _DAY, dates),
        guides={"forecast": _forecast},
    )
