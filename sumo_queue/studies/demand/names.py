"""The names that the counts give, written into the scenario's copy of the network for later reports."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import tostring
from xml.sax.saxutils import quoteattr, unescape

from sumo_queue.scenario.files import read_bytes, read_text
from sumo_queue.scenario.roads import Roads
from sumo_queue.sheets.counts import Counts, Match, given_names
from sumo_queue.sheets.table import plain_id

_TAG = re.compile(r"""<(edge|junction)\s+id=(?:"([^"]*)"|'([^']*)')(?![^<]*\sname=)""")


def _counted_names(counts: Counts, roads: Roads, matches: Sequence[Match]) -> dict[tuple[str, str], str]:
    """By "edge" or "junction" and its id. A street's name goes to both directions of its arm."""
    names: dict[tuple[str, str], str] = {}
    backwards = {(edge.stop, edge.start): edge.id for edge in roads.edges.values() if edge.for_cars}
    ids = {plain_id(signal) for signal in roads.signals}
    for match in matches:
        movement, edge = match.movement, roads.edges[match.edges[0]]
        name = counts.names.get(movement.junction, movement.junction)
        if re.search(r"[^\W\d]", name) and plain_id(name) not in {*ids, *map(plain_id, match.nodes)}:
            names |= {("junction", node): name for node in match.nodes}
        if street := counts.streets.get((movement.junction, movement.approach)):
            names |= {
                ("edge", one): street for one in (edge.id, backwards.get((edge.start, edge.stop), edge.id))
            }
    return names


def named_network(net: Path, counts: Counts, roads: Roads, matches: Sequence[Match]) -> bytes:
    """The network's own names for its streets and junctions stay."""
    names, movements = _counted_names(counts, roads, matches), given_names(roads, matches).parameters()
    if not names and not movements:
        return b"".join(read_bytes(net))

    def with_name(tag: re.Match[str]) -> str:
        name = names.get((tag[1], unescape(tag[2] or tag[3] or "", {"&quot;": '"', "&apos;": "'"})))
        return f"{tag[0]} name={quoteattr(name)}" if name else tag[0]

    text = re.sub(r"^\s*<\?xml[^>]*>", '<?xml version="1.0" encoding="UTF-8"?>', "".join(read_text(net)))
    before, end, after = _TAG.sub(with_name, text).rpartition("</edge>")
    return "".join([before, *(tostring(one, "unicode") for one in movements), end, after]).encode()
