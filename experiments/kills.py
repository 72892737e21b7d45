"""Kill a checkpointed run at 20 random moments, and see what each kill costs.

The script fails unless the resumed run has the values of an unbroken one. Given a path, it is
itself the run to be killed.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import arrayrqmc as aq
from arrayrqmc.storage.checkpoints import open_checkpoint


def run(replications, checkpoint=None):
    event, method = aq.models.tandem(), aq.FixedEffort("auto")
    options = {"n": 4096, "rng": 1, "workers": 1, "checkpoint": checkpoint}
    return aq.estimate(event, method, replications=replications, **options)


def main():
    with tempfile.TemporaryDirectory() as folder:
        path, saved, losses = Path(folder) / "run", 0.0, []
        for delay in np.random.default_rng(0).uniform(0, 3.5, 20):
            with subprocess.Popen(
                [sys.executable, __file__, path], stdout=subprocess.PIPE
            ) as child:
                child.stdout.readline()
                time.sleep(delay)
                if child.poll() is not None:
                    raise SystemExit(f"a run ended by itself, with status {child.returncode}")
                child.kill()
            with open_checkpoint(path) as checkpoint:
                track = checkpoint.tracks[None]
                losses.append(delay - (track.seconds - saved))
                saved, count = track.seconds, sum(len(part.steps) for part in track.parts)
        if not count:
            raise SystemExit("no run lived to save a replication, so there is nothing to resume")
        same = np.array_equal(run(count + 1, path).values, run(count + 1).values)
    print(f"20 kills; {count} replications kept; same values as an unbroken run: {same}")
    print(f"most lost to one kill, compiling included: {max(losses):.1f} s")
    return int(not same)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print("imported", flush=True)
        run(10**9, sys.argv[1])
    else:
        sys.exit(main())
