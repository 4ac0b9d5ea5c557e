"""Whether signals act at all in a mesoscopic scenario."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from sumo_queue.scenario.config import is_set

#: Any of these, if it is on or above 0, lets signals act: as stop lines, or as a penalty on travel.
_SIGNAL_SETTINGS = (
    *("meso-junction-control", "meso-junction-control.limited", "meso-tls-penalty", "meso-tls-flow-penalty"),
    *("junctionControl", "tlsPenalty", "tlsFlowPenalty"),
)
NO_EFFECT = (
    "The scenario is mesoscopic (mesosim) and meso-junction-control is off, so SUMO ignores its signals "
    "and no plan can change a trip. Turn meso-junction-control on, or mesosim off."
)


def ignores_signals(options: Mapping[str, str], edge_types: Sequence[Mapping[str, str]]) -> bool:
    """`edge_types` are the attributes of the <meso> elements, which set the model for one type of edge."""
    if not is_set(options, "mesosim"):
        return False
    return not any(
        is_set(settings, name) or re.search("[1-9]", settings.get(name, ""))
        for settings in (options, *edge_types)
        for name in _SIGNAL_SETTINGS
    )
