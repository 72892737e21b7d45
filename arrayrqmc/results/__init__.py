"""What users get back, and the statistics behind it.

An `estimate` holds its replications as scaled `values`, so that none underflows, with an
allowance for `ties`. `diagnostics` finds reasons to distrust one. `tables` set estimates side by
side, with the ratios of `vrf`, and `convergence` adds a slope. `formatting` turns any of them into
text, HTML, CSV or JSON.
"""
