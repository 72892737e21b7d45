import os

from hypothesis import settings

# Some tests break the compiler on purpose, and what they compile must not outlive them.
os.environ["ARRAYRQMC_MODEL_CACHE"] = "0"

# Seeded and quick. There is no deadline, since a first call may compile.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# One worker compiles the kernels for the release's files while the other runs tests that need none.
# If both began with simulations, each would compile them all. Long files come next, for balance.
FIRST = ("releases", "theory", "native", "distributions", "points", "methods", "parallel")


def pytest_collection_modifyitems(items):
    def rank(item):
        folder = item.path.parent.name
        return FIRST.index(folder) if folder in FIRST else len(FIRST)

    items.sort(key=rank)
