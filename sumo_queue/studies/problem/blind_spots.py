"""What a search asks of a model that the model cannot see."""

from __future__ import annotations

from collections.abc import Sequence

from sumo_queue.models import DEFAULT_MODEL
from sumo_queue.models.protocol import Model, sees_cycles
from sumo_queue.search.objectives.protocol import Objective


def blind_spots(name: object, model: Model | None, vary: Sequence[str], objective: Objective) -> list[str]:
    """A warning for each. `name` is the `model` argument: the name of one of ours, or the caller's own."""
    if model is None:
        return []
    warnings, ours = [], isinstance(name, str)
    # A caller's model gets the whole timing, so it may well see offsets and cycles.
    unseen = [one for one in vary if one != "splits" and (ours or one not in ("offsets", "cycle"))]
    if unseen and not sees_cycles(model):
        reason = f"The {name} model averages red and green" if ours else "Your model gives no delay by road"
        warnings.append(
            f"{reason}, so it cannot see the effect of {' or '.join(unseen)}. "
            f"There, only SUMO's runs guide the search. The {DEFAULT_MODEL} model sees all that may vary."
        )
    if not objective.is_seen_by(model):
        warnings.append(
            f"Your model cannot see {objective.words}, so it proposes plans for the trip time, and only "
            "SUMO's runs guide the search to the objective. Every built-in model sees every objective."
        )
    return warnings
