"""Diffusions, queues and walks, with their exact probabilities."""

from _shared import even_levels

import arrayrqmc as aq

# The two examples of Demers, L'Ecuyer and Tuffin, each with fixed effort as in a row of its table.
OU, TANDEM = aq.models.ornstein_uhlenbeck(), aq.models.tandem()
OU_METHOD = aq.FixedEffort(even_levels(OU, 16))
TANDEM_METHOD = aq.FixedEffort(even_levels(TANDEM, 20), TANDEM.guides["h2"])


def finite_tandem_step(x, u, params):
    first, second = x
    event = aq.discrete_ppf(u, (6.0 * (second > 0), 3.0, 2.0 * (first > 0)))
    if event == 0:
        return first, second - 1
    return (min(first + 1, params[0]), second) if event == 1 else (first - 1, second + 1)


def finite_tandem(capacity):
    chain = aq.Chain(finite_tandem_step, (0, 1), params=(capacity,))
    return aq.RareEvent(chain, lambda x: x[1], capacity, stop=lambda x: x[1] == 0)


def walk_step(x, u, params):
    return x + (-2, -1, 1, 3)[aq.discrete_ppf(u, params)]


def walk(*chances):
    return aq.RareEvent(aq.Chain(walk_step, 1, params=chances), lambda x: x, 10, lambda x: x <= 0)


def development_set():
    models = aq.models
    ready = {
        f"Ornstein-Uhlenbeck, L = {top}": models.ornstein_uhlenbeck(threshold=top)
        for top in (2, 4, 6, 8)
    }
    ready |= {f"tandem (1, 4, 2), L = {top}": models.tandem(threshold=top) for top in (30, 60)}
    ready |= {
        f"tandem (1, 2, 4), L = {top}": models.tandem(service1=2, service2=4, threshold=top)
        for top in (20, 30)
    }
    ready |= {
        f"tandem (1, 4.5, 4.5), sum, L = {top}": models.tandem(
            service1=4.5, service2=4.5, threshold=top, target="sum"
        )
        for top in (25, 50)
    }
    ready |= {f"births to {top}": models.birth_death(threshold=top) for top in (70, 80)}
    return {name: (event, event.exact) for name, event in ready.items()} | {
        "finite tandem (3, 2, 6), c = 8": (finite_tandem(8), 5.602364e-6),
        "finite tandem (3, 2, 6), c = 14": (finite_tandem(14), 1.138931e-9),
        "walk of -1 and 1": (walk(0.0, 0.7, 0.3, 0.0), 2.787800417e-4),
        "walk with jumps": (walk(0.2, 0.57, 0.2, 0.03), 6.191991998e-4),
    }
