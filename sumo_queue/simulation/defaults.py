"""Defaults that a release has changed. An output folder keeps those of the release that made it.

So the command that filled a folder still resumes from it. To change a default, or to add an option whose
default is not what was done before, list it here. A study's options pass through `with_defaults`.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from sumo_queue.writing import StrPath

#: The file in an output folder that says what its runs were made from.
MANIFEST = Path("runs", "manifest.json")


class Default(NamedTuple):
    today: object
    #: What held for a folder whose manifest has no default for the option, even if it did not exist then.
    at_first: object


CHANGED = {
    "control": Default(today="keep", at_first="fixed"),
    "walks": Default(today="known", at_first="none"),
    "max_vc": Default(today=1.0, at_first="none"),
}
#: As a new manifest records them.
DEFAULTS = {name: default.today for name, default in CHANGED.items()}


def with_defaults(folder: StrPath | None, given: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The keywords, with the folder's default for each changed one that is None.

    A warning names each that is not today's.
    """
    stored, keywords, warnings = _stored_defaults(folder), dict(given), []
    for name in CHANGED:
        if name in given and given[name] is None:
            keywords[name] = stored[name]
            if stored[name] != DEFAULTS[name]:
                flag = "--" + name.replace("_", "-")
                warnings.append(
                    f"An earlier release made {folder}, so it resumes with {flag} {stored[name]}. "
                    f"A new folder gets today's default, {flag} {DEFAULTS[name]}."
                )
    return keywords, warnings


def _stored_defaults(folder: StrPath | None) -> Mapping[str, object]:
    if folder is None:
        return DEFAULTS
    try:
        manifest = json.loads(Path(folder, MANIFEST).read_bytes())
        stored = {name: default.at_first for name, default in CHANGED.items()} | manifest.get("defaults", {})
        # Whoever had to ask for today's default need no longer do so.
        asked = {name: value for name, value in DEFAULTS.items() if manifest["settings"].get(name) == value}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        # The folder is new. Or it is damaged, or no folder, which the store says when it is opened.
        return DEFAULTS
    return stored | asked
