"""Where new designs come from.

A proposer is a generator. Each time that it is resumed it sees the period's latest evidence, and yields a
design, or None to pass its turn.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from sumo_queue.search.design import Design
from sumo_queue.search.period import Period
from sumo_queue.search.proposers.controllers import controller_settings
from sumo_queue.search.proposers.coordinated import model_optima, other_cycles
from sumo_queue.search.proposers.metamodel import metamodel_steps

Proposer = Callable[[Period, np.random.Generator], Iterator[Design | None]]

#: The first that has a new design gets the run.
PROPOSERS: tuple[Proposer, ...] = (model_optima, controller_settings, other_cycles, metamodel_steps)
