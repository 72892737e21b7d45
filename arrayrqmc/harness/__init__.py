"""The calls that users make, from their arguments to a result.

`estimate`, `compare`, `convergence`, `time_to_failure` and `trace` each have a file. They check
their `arguments`, open a `study`, run a pilot, and then make one `run` for each estimate. A run
draws on the streams of `seeding`, and shows its `progress`. `tasks` has the steps that a checkpoint
saves, `tolerance` chooses the size of a run, and `genealogy` watches one for `trace`.
"""
