"""All that fixes a file format. No stored name is taken from a name in the code.

`results` saves and loads what a call returned. `checkpoints` keeps a run as it goes, in a
`journal`, and knows the run again by its `fingerprint`. `encoding` writes arrays and records as
JSON. `learned` names the arrays of a learned function, and `soundness` checks them when they are
read. `drafts` keeps the latest round of a pilot, in no lasting format. `files` replaces a file
safely.
"""
