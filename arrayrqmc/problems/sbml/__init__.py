"""From an SBML file to a chain from rates.

1. `document` decodes the file, strips it to its core, and has libSBML read that.
2. `symbols` refuses what is not supported, and says what each id means at the start and later.
3. `mathml` turns each formula into `terms`, which `writing` writes out as Python. That source is
   made only of our own names and of numbers, so no text from the file is ever run.
4. `network` puts together the state, the changes and the rates, with any `events`.

`expressions` reads the formulas that are typed at the command line.
"""

from arrayrqmc.problems.sbml.network import read_chain, read_network
