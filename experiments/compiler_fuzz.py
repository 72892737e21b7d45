"""Compare random step functions, compiled, with Python. The tests run the first few.

Usage: python compiler_fuzz.py [first seed] [number of programs], which are 0 and 1000 by default.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests/compiler"))

import programs

from arrayrqmc.compiler.semantics.pipeline import CannotCompile

STATES = 300


def main(first: int = 0, count: int = 1000) -> int:
    wrong = refused = unaided = 0
    for seed in range(first, first + count):
        try:
            differences, alone = programs.compare(seed, STATES)
        except CannotCompile as cause:
            refused += 1
            print(f"seed {seed} would run interpreted: {cause}", flush=True)
            continue
        unaided += alone
        if differences:
            wrong += 1
            shown = " ".join(repr(differences[0]).split())
            print(f"seed {seed} differs at {len(differences)} states: {shown}", flush=True)
    print(f"{count} programs: {wrong} differ from Python, and {refused} would run interpreted")
    print(f"{unaided:,} of {(count - refused) * STATES:,} states needed no Python")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
