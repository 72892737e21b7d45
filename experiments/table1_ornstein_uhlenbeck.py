"""Table 1 of Demers, L'Ecuyer and Tuffin: the Ornstein-Uhlenbeck process."""

from _shared import beside_the_paper, replications

import arrayrqmc as aq

# (log2 n, levels, importance): the printed (mean, variance, VRF) of MC, classical and array-RQMC.
PAPER = {
    (10, 8, "x"): [(1.8e-8, 7.2e-17, None), (1.6e-8, 1.9e-17, 3.8), (1.6e-8, 6.9e-18, 10.5)],
    (10, 16, "x"): [(1.6e-8, 1.0e-17, None), (1.6e-8, 2.5e-18, 4.0), (1.6e-8, 1.3e-18, 7.8)],
    (10, 32, "x"): [(1.7e-8, 7.1e-18, None), (1.6e-8, 3.0e-18, 2.4), (1.6e-8, 1.1e-18, 6.7)],
    (12, 8, "x"): [(1.6e-8, 1.0e-17, None), (1.6e-8, 3.3e-18, 3.0), (1.6e-8, 1.7e-18, 6.0)],
    (12, 16, "x"): [(1.6e-8, 2.6e-18, None), (1.6e-8, 8.5e-19, 3.0), (1.6e-8, 1.6e-19, 16.0)],
    (16, 16, "x"): [(1.6e-8, 2.0e-19, None), (1.6e-8, 4.1e-20, 4.8), (1.6e-8, 5.6e-21, 35.0)],
}

if __name__ == "__main__":
    beside_the_paper(aq.models.ornstein_uhlenbeck(), PAPER, replications(__doc__, 100))
