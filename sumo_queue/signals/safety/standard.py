"""What a signal shows today, and how far a plan may differ from that. docs/safety.md gives the reasons."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from sumo_queue.signals.cabinet import cabinet_phases
from sumo_queue.signals.intervals import (
    LETTERS,
    PERMITTED,
    PROTECTED,
    Flags,
    Floats,
    Intervals,
    Service,
    among,
    least_of,
    measure,
    places,
    service,
)
from sumo_queue.signals.junction import Junction, as_matrix
from sumo_queue.signals.kinds import controller
from sumo_queue.signals.kinds.base import Controller
from sumo_queue.signals.lights import Clock
from sumo_queue.signals.program import GREEN, Program

#: Seconds. No green may be cut below this.
SHORTEST_GREEN = 4.0
#: For a link with no yellow to go by.
USUAL_YELLOW = 3.0
#: No other movement's green and yellow fit into a shorter time.
SHORTEST_STAGE = SHORTEST_GREEN + USUAL_YELLOW
#: By how much a yellow, a red-yellow and a time in which all are stopped may grow. Drivers learn to use a
#: longer yellow as green, and set off in a longer red-yellow.
MORE_YELLOW, MORE_RED_YELLOW, MORE_ALL_RED = 2.0, 1.0, 30.0
#: A link may also take another's yellow, up to the longest that guidelines allow.
LONGEST_YELLOW = 6.0
#: The red before a green comes back is the link's red clearance, within these limits.
RED_REVERT = 1.0, 2.0
#: A longer lead of some cars on others, such as on permitted turns, is a stage in its own right.
LONGEST_HOLD = 8.0
#: Where vehicles keep their green for longer after a walk, the rest is theirs.
LONGEST_WALK_CLEARANCE = 20.0
#: Drivers take a signal for broken long before this, and SUMO's give up and teleport.
LONGEST_WAIT = 300.0

#: The changes of letter that any link may make between letters that it may show. Their times are compared.
_USUAL_CHANGES = (
    *("rG", "rg", "ru", "uG", "ug", "yG", "yg", "gG"),
    *("Gy", "gy", "yr", "Gr", "gr", "Gg"),
    *("rs", "sr", "ys", "Gs", "gs", "sG", "sg", "su"),
)


@dataclass(frozen=True, eq=False)
class Clearances:
    """What every plan must keep, in seconds. Arrays are by link, and `Intervals` says what each measures."""

    junction: Junction
    #: What the present programs show, each on its own.
    today: Intervals
    service: Service
    #: The pairs whose paths meet. And with them, those that are apart today and may have to be.
    foes: Flags
    conflicts: Flags
    oncoming: Flags
    gives_way: Flags
    #: What may be shown.
    letters: Flags
    changes: Flags
    beside: Flags
    #: The longest of the next three.
    green: Floats
    #: What any green needs, what the program's author wrote, and what people need who walk beside it.
    least_green: Floats
    minimum: Floats
    pedestrian_green: Floats
    #: The same for a green with priority.
    protected: Floats
    #: The green that the controller must allow when pedestrians call.
    full_green: Floats
    #: By state, its minimum as far as that is shown today.
    states: dict[str, float]
    #: The shorter of a link's two yellows, and each by the kind of green that it ends.
    yellow: Floats
    yellow_after: Floats
    yellow_to_permitted: Floats
    get_ready: Floats
    longest: Floats
    red_between: Floats
    end_to_start: Floats
    #: The clearance of a link with all that traffic can add to it today; 0 if it adds nothing.
    extended: Floats
    #: (kind of green that j starts, i, j): those two as one matrix to build plans from, for any pair.
    intergreen: Floats
    red: Floats
    handover: Floats
    head_start: Floats
    #: The least and the most of the longest time in which all are stopped, and the longest wait.
    all_red: tuple[float, float]
    wait: Floats
    #: Whether a link has a phase to itself, as a crossing, a cycle lane, a tram or a bus may.
    exclusive: Flags


def clearances(junction: Junction, programs: Sequence[Program], clock: Clock) -> Clearances:
    """The least of what the programs show. A timetable has several."""
    controllers = [controller(program) for program in programs]
    today = least_of(measure(one.lights(clock), clock.step) for one in controllers)
    served = service([one.full_cycle(clock) for one in controllers], junction)
    links = len(today.green)
    walked, protected_user = _among(junction.crossings, links), _among(junction.protected_users, links)
    foes, conflicts = _conflicts(junction, today)
    gives_way = as_matrix(junction.gives_way, links)

    # A ring that waits for the other at a barrier shows more red than is its own clearance.
    own, own_red = np.max([one.own_clearances(clock) for one in controllers], axis=0)
    has_rings = bool(np.isfinite(own).any())
    own[protected_user] = own_red[protected_user] = np.inf
    yellow_after = _yellows(today, walked)
    end_to_start = np.minimum(_intergreens(junction, _gaps(today, foes), foes, yellow_after), own[:, None])
    # A turn that loses its priority clears as it does today, though it may go on and give way.
    handover = np.minimum(today.handover, end_to_start[PROTECTED].min(axis=0)) * ~walked[:, None]
    intergreen = np.minimum(end_to_start.max(axis=0), today.intergreen)
    first_red = _seen(np.where(foes, today.red.min(axis=0), np.inf).min(axis=1))
    red = np.minimum(first_red[:, None], intergreen - yellow_after.max(axis=0)[:, None]).clip(min=0)
    red = np.minimum(np.where(today.intergreen <= intergreen, today.red, red), own_red[:, None])
    extended = _extended(junction, today, served, foes, clock.step)

    # Whoever steps out as the walk starts must reach the other side before any foe starts.
    cleared = np.where(foes, intergreen[PROTECTED], np.inf).min(axis=1)
    least = np.maximum(SHORTEST_GREEN, junction.walking_times(links) - cleared)
    written, protected = np.min([one.link_minimums(clock) for one in controllers], axis=0)
    pedestrians = _pedestrian_greens(junction, programs, links)
    greens = np.minimum(today.green, [least, _seen(written), pedestrians])
    # Two rings' lights stand together for no sure time.
    states = _state_minimums(controllers, today, served, {} if has_rings else junction.walks)

    # A long stop for all is there for somebody whom the network does not show. So is any, with no foes.
    stop = 0.0 if junction.crossings else float(_seen(served.all_red.min()))
    stop = stop if stop > SHORTEST_STAGE or not foes.any() else 0.0
    revert = np.maximum(first_red.clip(*RED_REVERT), 0.0 if foes.any() else stop)
    usual_yellow = min(today.longest[0].max(), LONGEST_YELLOW)
    longest_yellow = np.maximum(today.longest[0].clip(min=USUAL_YELLOW) + MORE_YELLOW, usual_yellow)
    return Clearances(
        junction=junction,
        today=today,
        service=served,
        foes=foes,
        conflicts=conflicts,
        oncoming=as_matrix(junction.oncoming, links),
        gives_way=gives_way,
        letters=_letters(junction, today, walked),
        changes=_changes(today, has_rings=has_rings),
        beside=_beside(junction, today, conflicts, gives_way),
        green=greens.max(axis=0),
        least_green=greens[0],
        minimum=greens[1],
        pedestrian_green=greens[2],
        protected=np.minimum(_seen(today.protected), _seen(protected).clip(min=SHORTEST_GREEN)),
        full_green=np.minimum(served.full_green, pedestrians),
        states=states,
        yellow=yellow_after.min(axis=0),
        yellow_after=yellow_after,
        yellow_to_permitted=np.minimum(today.yellow_to_permitted, yellow_after[PROTECTED]),
        get_ready=_seen(np.where(np.isfinite(today.get_ready), today.get_ready, today.get_ready[::-1])),
        longest=np.array([longest_yellow, today.longest[1] + MORE_RED_YELLOW]),
        red_between=np.minimum(today.red_between, np.minimum(revert, own_red)),
        end_to_start=end_to_start,
        extended=extended,
        intergreen=np.maximum(intergreen, extended[:, None] * foes),
        red=red,
        handover=handover,
        head_start=_head_starts(junction, today, foes, gives_way),
        all_red=(stop, max(served.all_red.max(), intergreen.max()) + MORE_ALL_RED),
        wait=np.maximum(LONGEST_WAIT, 2 * served.wait),
        exclusive=served.exclusive & protected_user,
    )


def _conflicts(junction: Junction, today: Intervals) -> tuple[Flags, Flags]:
    """Only where two links pass the same node, and are no foes there, does the network show them apart."""
    links = len(today.green)
    # A signal that is dark today has never kept any two links apart.
    apart = ~today.together & ~np.eye(links, dtype=bool) & today.together.any()
    foes = as_matrix(junction.conflicts, links) | as_matrix(junction.head_on, links) & apart
    nodes = np.array([junction.nodes.get(link, "") for link in range(links)])
    named = _among(junction.names, links)
    return foes, foes | apart & ~(np.equal.outer(nodes, nodes) & np.outer(named, named))


def _letters(junction: Junction, today: Intervals, walked: Flags) -> Flags:
    """Vehicles that may go today may get an arrow or lose one, and may be stopped with a yellow."""
    goes = (today.letters | today.letters_dark)[places("GgsoO")].max(axis=0)
    letters = today.letters.copy()
    letters[places("r")] = True
    letters[places("gy")] |= goes & ~walked
    letters[places("G")] |= goes & ~_among(junction.always_give_way, len(goes))
    return letters


def _changes(today: Intervals, *, has_rings: bool) -> Flags:
    changes = today.changes | np.eye(len(LETTERS), dtype=bool)[:, :, None]
    for pair in _USUAL_CHANGES:
        changes[tuple(places(pair))] = True
    # SUMO passes a turn that has both kinds of green from one ring's red to the other's yellow.
    changes[tuple(places("ry"))] |= has_rings & today.letters[places(GREEN)].all(axis=0)
    return changes


def _beside(junction: Junction, today: Intervals, conflicts: Flags, gives_way: Flags) -> Flags:
    """Links that conflict show each other what they do today, or what lets neither drive on more freely."""
    safe, protected_user = today.beside | ~conflicts, _among(junction.protected_users, len(conflicts))

    def allow(first: str, second: str, where: Flags | bool = True) -> None:
        for a, b in product(places(first), places(second)):
            safe[a, b] |= where
            safe[b, a] |= np.transpose(where)

    allow("r", LETTERS)
    allow("us", "us")
    allow("u", "yY")
    # Whatever stands beside a green may stand beside the yellow that ends it.
    for letter in "yYsoO":
        allow(letter, "y", among(today.beside, letter, GREEN))
    allow("s", "Ggy", today.together & ~protected_user)
    is_dark = not today.together.any()
    allow("Ggyu", "yu", today.together | is_dark)
    # Whoever gives way today still does. Between two g, the network decides.
    goes_first = among(today.beside, "G", GREEN) | among(today.beside, "g", "g") & ~gives_way | is_dark
    allow("G", "g", goes_first)
    in_order = goes_first | gives_way
    allow("g", "g", (today.together | is_dark) & in_order & in_order.T)
    # A driver takes the light of the next lane that goes the same way for their own.
    in_step = as_matrix(junction.alongside, len(conflicts)) & ~np.logical_or.outer(
        protected_user, protected_user
    )
    in_step &= ~(among(today.beside, GREEN, "ry") | among(today.beside, "ry", GREEN))
    for a, b in product(places(GREEN), places("r")):
        safe[a, b] &= ~in_step
        safe[b, a] &= ~in_step
    return safe


def _yellows(today: Intervals, walked: Flags) -> Floats:
    """A green that never ends today gets the link's other yellow, or else the signal's shortest."""
    seen = today.yellow[~walked & np.isfinite(today.yellow)]
    usual = np.where(walked, 0.0, seen.min() if len(seen) else USUAL_YELLOW)
    other = np.where(np.isfinite(today.yellow), today.yellow, usual)
    # An arrow that gives way to a permitted green today may end with that same yellow.
    arrow = np.where(today.yellow_to_permitted > 0, today.yellow_to_permitted, np.inf)
    instead = np.empty_like(today.yellow_after)
    instead[PROTECTED], instead[PERMITTED] = np.where(np.isfinite(arrow), arrow, other), other
    return np.where(np.isfinite(today.yellow_after), today.yellow_after, instead)


def _gaps(today: Intervals, foes: Flags) -> Floats:
    """From end to start. A kind of green that no foe follows takes the times of the link's other kind."""
    gaps = today.end_to_start.copy()
    gaps[PROTECTED] = np.where(np.isfinite(gaps[PROTECTED]), gaps[PROTECTED], today.handover)
    followed = (np.isfinite(gaps) & foes).any(axis=(1, 3), keepdims=True)
    return np.where(followed, gaps, gaps.min(axis=0))


def _intergreens(junction: Junction, gaps: Floats, foes: Flags, yellow: Floats) -> Floats:
    """The part of each present time from end to start that is clearance, and not another movement's green.

    After link i ends, some time passes before any vehicle starts; and before link j starts, some has passed
    since any vehicle stopped. If j follows i, both are clearance, unless one is longer than the other by more
    than a shortest green: then another movement's green leads or lags there.
    """
    links, gap = len(foes), gaps.min(axis=1)
    walked, most = _among(junction.crossings, links), junction.clearing_times(links)[:, None]
    after = _seen(gap[:, :, ~walked].min(axis=2, initial=np.inf, keepdims=True))
    before = _seen(gap[:, ~walked].min(axis=(0, 1), initial=np.inf))
    shorter, longer = np.minimum(after, before), np.maximum(after, before)
    follows = gap <= np.maximum(longer, SHORTEST_STAGE)
    on_wheels = (most > 0) & ~walked[:, None]
    needed = np.where(follows & ((longer <= shorter + SHORTEST_GREEN) | on_wheels), longer, shorter)
    needed = np.where(gap <= SHORTEST_STAGE, gap, np.maximum(needed, yellow[:, :, None]))
    # Whatever stays green after a walk has ended is there for those who are still crossing.
    needed = np.maximum(needed, np.minimum(after, LONGEST_WALK_CLEARANCE) * walked[:, None])

    # A green takes its clearance with it, to whichever foe comes next.
    to_driven = np.where(foes & ~walked, gap, np.inf)
    comes_next = np.isfinite(to_driven) & (follows | (gap == to_driven.min(axis=2, keepdims=True)))
    needed = np.maximum(needed, (np.minimum(needed, gap) * comes_next).max(axis=2, keepdims=True))

    # Slow road users keep all the time until the first foe, and pedestrians their walk before any. A turn
    # that starts early and gives way to them takes nothing from the time until the first foe with priority.
    first_foe = np.where(foes, gaps, np.inf).min(axis=(0, 3), keepdims=True)
    first_foe[:, PERMITTED] = first_foe.min(axis=1)
    slow = np.maximum(np.minimum(_seen(first_foe), most), junction.walking_times(links)[:, None])
    needed = np.maximum(needed[:, None], slow * foes)
    for (i, j), seconds in junction.head_on.items():
        needed[..., i, j] = np.maximum(needed[..., i, j], (yellow[:, i, None] + seconds) * foes[i, j])
    # If j follows only one of i's two kinds of green, the other needs no more than that has.
    shown = np.where(np.isfinite(gaps), gaps, gap[:, None])
    return np.where(shown <= needed, shown, np.minimum(needed, shown.min(axis=0)))


def _extended(junction: Junction, today: Intervals, served: Service, foes: Flags, step: float) -> Floats:
    """Not where a stage of other traffic starts in it and may outlast it. That need only keep its maximum."""
    gap, most = today.intergreen.min(axis=0), _seen(served.clearance[0])
    first_foe = np.where(foes, gap, np.inf).min(axis=1)
    first_car = gap[:, ~_among(junction.crossings, len(gap))].min(axis=1, initial=np.inf)
    is_stage = (first_car < first_foe) & (most >= junction.clearing_times(len(gap)))
    return np.where((most >= first_foe + step) & ~is_stage, most, 0.0)


def _head_starts(junction: Junction, today: Intervals, foes: Flags, gives_way: Flags) -> Floats:
    """A long one counts only as far as no vehicle starts or stops in it: the rest is another phase."""
    links, lead = len(foes), _seen(today.head_start)
    quiet = _seen(today.intergreen.min(axis=0)[junction.cars].min(axis=0, initial=np.inf))
    alongside, driven = as_matrix(junction.alongside, links), ~_among(junction.crossings, links)
    protects = _among(junction.protected_users, links)[:, None] & (foes & driven | alongside)
    # Among cars: a lane ahead of the next one that goes the same way, and a turn that is held back while
    # the rest of its approach goes.
    roads = {link: lane.rpartition("_")[0] for lane, own in junction.lanes.items() for link in own}
    approach = np.array([roads.get(link, str(link)) for link in range(links)])
    is_held = (lead * np.equal.outer(approach, approach)).max(axis=0) >= lead
    protects |= (alongside | foes & gives_way.T & is_held) & (lead <= np.minimum(quiet, LONGEST_HOLD))
    return np.where(protects, np.minimum(lead, np.maximum(quiet, SHORTEST_STAGE)), 0.0)


def _state_minimums(
    controllers: Sequence[Controller], today: Intervals, served: Service, walks: Mapping[int, float]
) -> dict[str, float]:
    states: dict[str, float] = {}
    for one in controllers:
        for state, seconds in one.minimum_durations().items():
            states[state] = min(seconds, today.states.get(state, np.inf), states.get(state, np.inf))
    # People walk with the longest of a link's greens, so a short one elsewhere in the cycle excuses nothing.
    for link, seconds in walks.items():
        shown = {state: time for state, time in today.states.items() if state[link] in GREEN}
        if today.green[link] < min(seconds, served.full_green[link] - SHORTEST_GREEN):
            main = max(shown, key=shown.__getitem__)
            states[main] = max(states.get(main, 0.0), min(shown[main], seconds))
    return states


def _pedestrian_greens(junction: Junction, programs: Sequence[Program], links: int) -> Floats:
    seconds = np.array([junction.walks.get(link, 0.0) for link in range(links)], dtype=float)
    for program in programs:
        for phase in cabinet_phases(program).values():
            own = list(phase.links)
            seconds[own] = np.maximum(seconds[own], phase.pedestrian_green)
    return seconds


def _among(chosen: Collection[int], links: int) -> Flags:
    return np.array([link in chosen for link in range(links)])


def _seen(seconds: Floats) -> Floats:
    return np.where(np.isfinite(seconds), seconds, 0.0)
