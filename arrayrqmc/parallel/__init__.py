"""Where replications run. A replication's value depends on its number alone, and not on its worker.

The `scheduler` hands out chunks of replications to one of the `pools`. For other processes,
`shipping` pickles the job, and `remote` runs it there and checks what comes back. `crews`
do a pilot's work on the same workers.
"""
