"""What a pilot run has learned, and how a run uses it. How it is learned is up to `pilots`.

`learned` has the public `LearnedFunction`, and an `overlay` evaluates one at every step without
compiling anything. Its logarithm takes one of three `forms`: one of the `surfaces`, one of the
`networks`, or a table of states with a `lookup`. One of a single number is read from `curves`.

`steering` draws a step's uniforms from a law that leads towards the event: by a table of `outcomes`
where the step is discrete, and otherwise from one of the `laws`, which may have several `modes`.
A chain from rates is steered by `tilts` of them instead, and one of a single coordinate by
`polygons`.
"""

from arrayrqmc.importance.forms import LogValues
from arrayrqmc.importance.learned import LearnedFunction, parts_of, table_by_state
from arrayrqmc.importance.overlay import build_with_learned, with_scores
from arrayrqmc.importance.polygons import Polygons
from arrayrqmc.importance.steering import Steerer, Steering, make_steerer, steer
from arrayrqmc.importance.surfaces import Surface
from arrayrqmc.importance.tilts import Tilts
