"""Table 2 of Demers, L'Ecuyer and Tuffin: the tandem queue."""

from _shared import beside_the_paper, replications

import arrayrqmc as aq

# (log2 n, levels, importance): the printed (mean, variance, VRF) of MC, classical and array-RQMC.
PAPER = {
    (12, 10, "h1"): [(1.2e-9, 4.7e-20, None), (1.2e-9, 7.1e-20, 0.7), (1.2e-9, 5.3e-20, 0.9)],
    (12, 10, "h2"): [(1.2e-9, 3.9e-20, None), (1.3e-9, 1.9e-20, 2.0), (1.3e-9, 9.6e-21, 4.1)],
    (12, 20, "h2"): [(1.2e-9, 2.1e-20, None), (1.2e-9, 4.4e-21, 4.8), (1.2e-9, 6.8e-21, 3.1)],
    (14, 30, "h2"): [(1.2e-9, None, None), (1.2e-9, None, 2.1), (1.2e-9, None, 14.0)],
}

if __name__ == "__main__":
    beside_the_paper(aq.models.tandem(), PAPER, replications(__doc__, 300))
