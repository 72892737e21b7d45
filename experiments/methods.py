"""Every method on the tandem queue, with importance h2 and n = 2^12."""

from _shared import even_levels, print_header, print_row, replications, work

import arrayrqmc as aq


def tandem_methods(event):
    h2, levels = event.guides["h2"], even_levels(event, 15)

    def density(x, params):
        return 2.0 ** h2(x, params)

    methods = {"FixedEffort": aq.FixedEffort(levels, h2)}
    for kind in ("probabilistic", "periodic", "tag"):
        for resplit in (False, True):
            truncation = aq.Truncation(kind, ratio=4, resplit=resplit)
            methods[f"{kind} truncation{', resplit' * resplit}"] = aq.FixedEffort(
                levels, h2, truncation=truncation
            )
    return methods | {
        "FixedSplitting": aq.FixedSplitting(levels, "auto", h2),
        "Restart": aq.Restart(levels, "auto", h2),
        "FixedSuccess": aq.FixedSuccess(levels, h2),
        "Adaptive": aq.Adaptive(importance=h2),
        "Branching": aq.Branching(density),
        "WeightWindow": aq.WeightWindow(density),
        "LevelFree": aq.LevelFree(),
    }


if __name__ == "__main__":
    event = aq.models.tandem()
    table = aq.compare(
        event, tandem_methods(event), n=2**12, replications=replications(__doc__, 300), rng=0
    )
    print_header(
        "method",
        "sampler",
        "mean / exact",
        "relative variance × steps",
        "gain a step",
        "gain in time",
    )
    for row in table:
        result, cost = row.estimate, work(row.estimate)
        print_row(
            *(row.method, row.sampler),
            f"{result.mean / event.exact:.3f} ± {result.stderr / event.exact:.3f}",
            f"{cost:,.0f}" if cost >= 100 else f"{cost:.3g}",
            *(f"{gain:,.1f}" for gain in (row.step_efficiency, row.efficiency)),
        )
