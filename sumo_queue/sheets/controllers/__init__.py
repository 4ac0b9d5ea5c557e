"""Controllers as engineers set them, and the SUMO programs that come nearest."""

from sumo_queue.sheets.controllers.keyed import keyed_settings
from sumo_queue.sheets.controllers.programs import Built, build
from sumo_queue.sheets.controllers.settings import ControllerSettings, Note, PhaseSettings
from sumo_queue.sheets.controllers.wiring import Wiring, wirings

__all__ = [
    "Built",
    "ControllerSettings",
    "Note",
    "PhaseSettings",
    "Wiring",
    "build",
    "keyed_settings",
    "wirings",
]
