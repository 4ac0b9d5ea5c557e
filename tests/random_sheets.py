"""One known count, written in a random layout."""

import csv
import datetime
import random
from dataclasses import dataclass

import openpyxl

APPROACHES = {
    "NB": ("Northbound", "From South", "South Leg", "s_appr"),
    "SB": ("Southbound", "From North", "North Leg", "n_appr"),
    "EB": ("Eastbound", "From West", "West Leg", "w_appr"),
    "WB": ("Westbound", "From East", "East Leg", "e_appr"),
}
STREETS = ("San Pedro St", "Bus Station Rd", "North Main Ave", "400 South", "Left Bank", "Total Way")
TURNS = (
    {"L": "L", "T": "T", "R": "R"},
    {"L": "Left", "T": "Thru", "R": "Right"},
    {"L": "LT", "T": "TH", "R": "RT"},
    {"L": "Left Turns", "T": "Straight Through", "R": "Right Turns"},
    {"L": "Left", "T": "Geradeaus", "R": "Right"},
)
#: Each class's vehicles, from a movement's total and its trucks.
CLASSES = (
    {"": lambda n, t: n},
    {"": lambda n, t: n},
    {"Cars": lambda n, t: n - t, "Trucks": lambda n, t: t},
    {"Lights": lambda n, t: n - t, "Heavy": lambda n, t: t, "All Vehicles": lambda n, t: n},
    {"Total": lambda n, t: n, "HGV": lambda n, t: t},
    {"CAR": lambda n, t: n - t, "OGV1": lambda n, t: t, "PCU": lambda n, t: n + t},
    {"Cars": lambda n, t: n - t, "Motorbikes": lambda n, t: t, "Bicycles": lambda n, t: n % 3},
    {
        "Autos": lambda n, t: n - t,
        "Buses": lambda n, t: t // 2,
        "Artics": lambda n, t: t - t // 2,
        "Heavy": lambda n, t: t,
    },
    {"Pkw": lambda n, t: n - t, "SV": lambda n, t: t, "Kfz": lambda n, t: n},
    {"Kfz": lambda n, t: n, "SV": lambda n, t: t},
)


@dataclass
class Count:
    step: int
    #: Minutes from midnight.
    begins: list
    #: By approach and turn, the vehicles and the trucks in each interval.
    vehicles: dict
    trucks: dict

    def flows(self):
        return {
            (a + t, 60.0 * b): n
            for (a, t), row in self.vehicles.items()
            for b, n in zip(self.begins, row, strict=True)
            if n
        }


def known_count(chance):
    step = chance.choice([5, 15, 15, 15, 60])
    starts = chance.choice([[420], [960], [690], [420, 960], [1020], [360], [720]])
    begins = [start + step * k for start in starts for k in range(max(chance.choice([1, 2]) * 60 // step, 2))]
    movements = [(approach, turn) for approach in APPROACHES for turn in "LTR"]
    if chance.random() < 0.25:
        movements = [m for m in movements if m[0] != "SB" and "".join(m) not in ("NBT", "EBL", "WBR")]
    vehicles = {m: [chance.randrange(0, 90) for _ in begins] for m in movements}
    return Count(
        step, begins, vehicles, {m: [chance.randint(0, n // 5) for n in vehicles[m]] for m in movements}
    )


class Writer:
    def __init__(self, count, chance):
        self.count, self.chance = count, chance
        pick = chance.choice
        self.clock = pick(["24", "24", "ampm", "first", "column", "bare", "range", "two", "stamp", "plain12"])
        self.by_end = self.clock in ("24", "ampm", "bare") and chance.random() < 0.3
        self.end_in_title = self.by_end and chance.random() < 0.5
        self.rate = chance.random() < 0.15
        is_foreign = chance.random() < 0.25
        self.classes, self.turns = (
            (pick(CLASSES), pick(TURNS)) if is_foreign else (pick(CLASSES[:-2]), pick(TURNS[:-1]))
        )
        #: Whether it has nothing that the reader may refuse.
        self.is_clear = not is_foreign and self.clock != "plain12"
        self.way, self.street = pick([None, 0, 0, 1, 2, 3]), chance.random() < 0.3
        approaches, turns = chance.sample(list(APPROACHES), 4), pick(["LTR", "RTL"])
        self.movements = [(a, t) for a in approaches for t in turns if (a, t) in count.vehicles]

    def approach(self, approach):
        name = approach if self.way is None else APPROACHES[approach][self.way]
        return f"{STREETS[sum(map(ord, approach)) % len(STREETS)]} {name}" if self.street else name

    def movement(self, approach, turn):
        if self.way is None and self.turns is TURNS[0] and not self.street:
            return approach + turn
        return f"{self.approach(approach)} {self.turns[turn]}"

    def value(self, movement, k, name):
        n = self.classes[name](self.count.vehicles[movement][k], self.count.trucks[movement][k])
        return n * 60 // self.count.step if self.rate else n

    def time_headings(self):
        if self.by_end and not self.end_in_title:
            return [self.chance.choice(["End Time", "Time (ending)", "Period Ending"])]
        if self.clock in ("column", "two"):
            return (
                ["Time", "AM/PM"]
                if self.clock == "column"
                else self.chance.choice([["From", "To"], ["Start", "End"]])
            )
        return [
            self.chance.choice(["Time", "TIME", "Interval"] + ([] if self.by_end else ["Start Time", ""]))
        ]

    def time(self, k):
        minutes = self.count.begins[k] + (self.count.step if self.by_end else 0)
        hour, minute = divmod(minutes, 60)
        plain, half = f"{(hour - 1) % 12 + 1}:{minute:02}", "PM" if hour >= 12 else "AM"
        full, end = (f"{m // 60:02}:{m % 60:02}" for m in (minutes, minutes + self.count.step))
        return {
            "24": [full],
            "ampm": [f"{plain} {half}"],
            "first": [f"{plain} {half}" if k == 0 else plain],
            "column": [plain, half],
            "bare": [100 * hour + minute],
            "range": [f"{full}-{end}"],
            "two": [full, end],
            "stamp": [f"2024-03-19 {full}:00"],
            "plain12": [plain],
        }[self.clock]

    def titles(self):
        lines = [
            ["Turning Movement Count"],
            ["Date:", "3/19/2024"],
            ["Weather", "Light rain"],
            ["Site Code", 12],
            [],
        ]
        lines = [line for line in lines if self.chance.random() < 0.4]
        if self.end_in_title:
            lines.append(["Times are interval ending"])
        return [*lines, ["Volumes in veh/h"]] if self.rate else lines

    def table(self, names, columns, lines, *, totals):
        """`columns` has each one's headings and values; `lines` each row's interval and names."""
        depth, times = max(len(headings) for headings, _ in columns), self.time_headings()
        margin = len(times) + len(names)
        rows = [[""] * margin + [headings[d] for headings, _ in columns] for d in range(depth)]
        rows[-1 if self.chance.random() < 0.7 else 0][:margin] = times + names
        for d, row in enumerate(rows[:-1]):
            for c in range(1, len(columns)):
                if columns[c][0][: d + 1] == columns[c - 1][0][: d + 1]:
                    row[margin + c] = ""
        body, once, hour = [], self.chance.random() < 0.3, []
        for n, (k, own) in enumerate(lines):
            values = [values[n] for _, values in columns]
            is_again = once and n and lines[n - 1][0] == k
            body.append([*([""] * len(times) if is_again else self.time(k)), *own, *values])
            hour.append(values)
            is_last = n + 1 == len(lines) or lines[n + 1][0] != k
            if totals and is_last and (self.count.begins[k] + self.count.step) % 60 == 0 and not self.rate:
                body.append([totals, *[""] * (margin - 1), *map(sum, zip(*hour, strict=True))])
                hour = []
        return rows + body

    def wide(self, classes, beside):
        """Classes are in a column, or `beside` each other."""
        chance, intervals = self.chance, range(len(self.count.begins))
        lines = [
            (k, [name] if classes[1:] else []) for k in intervals for name in ([""] if beside else classes)
        ]
        lines = [(k, []) for k in intervals] if beside else lines
        two_rows, sums, peds = chance.random() < 0.6, chance.random() < 0.4, chance.random() < 0.3
        columns = []
        for approach in dict.fromkeys(a for a, _ in self.movements):
            own = []
            for movement in (m for m in self.movements if m[0] == approach):
                headings = (
                    [self.approach(approach), self.turns[movement[1]]]
                    if two_rows
                    else [self.movement(*movement)]
                )
                for name in classes if beside else [None]:
                    values = [self.value(movement, k, name or (row or classes)[0]) for k, row in lines]
                    own.append(([*headings, name] if beside else headings, values))
            more = {"Peds": [k % 4 for k, _ in lines]} if peds else {}
            if sums:
                more["App. Total"] = list(map(sum, zip(*(values for _, values in own), strict=True)))
            if not beside:
                name = self.approach(approach)
                own += [
                    ([name, what] if two_rows else [f"{name} {what}"], values)
                    for what, values in more.items()
                ]
            columns += own
        if chance.random() < 0.15:
            columns.append((["Temperature"] * len(columns[0][0]), [12 + k % 3 for k, _ in lines]))
        totals = chance.choice(["", "Total", "Hourly Total"]) if beside or not classes[1:] else ""
        rows = self.table(["Class"] if classes[1:] and not beside else [], columns, lines, totals=totals)
        if two_rows and not beside and chance.random() < 0.15:
            self.is_clear, first = False, len(rows[0]) - len(columns)
            rows[0] = [*rows[0][:first], "", *rows[0][first:-1]]
        return rows

    def long(self, classes, beside):
        apart = self.chance.random() < 0.5
        names = (["Approach", "Turn"] if apart else ["Movement"]) + (
            ["Class"] if classes[1:] and not beside else []
        )
        keys = [
            (k, m, name)
            for k in range(len(self.count.begins))
            for m in self.movements
            for name in classes[: 1 if beside else None]
        ]
        if self.chance.random() < 0.3:
            keys.sort(key=lambda key: key[1])
        lines = [
            (
                k,
                ([self.approach(m[0]), self.turns[m[1]]] if apart else [self.movement(*m)])
                + ([name] if "Class" in names else []),
            )
            for k, m, name in keys
        ]
        columns = [
            ([own or "Volume"], [self.value(m, k, own or name) for k, m, name in keys])
            for own in (classes if beside else [""])
        ]
        return self.table(names, columns, lines, totals="")

    def across(self, classes, beside):
        intervals = range(len(self.count.begins))
        rows = [["Movement", "Class", *(" ".join(map(str, self.time(k))) for k in intervals), "Total"]]
        for movement, name in ((m, name) for m in self.movements for name in classes):
            values = [self.value(movement, k, name) for k in intervals]
            rows.append([self.movement(*movement), name, *values, sum(values)])
        return rows

    def tabs(self):
        layouts = [self.wide, self.wide, self.wide, self.long]
        if self.clock not in ("two", "bare") and (self.end_in_title or not self.by_end):
            layouts.append(self.across)
        layout, names = self.chance.choice(layouts), list(self.classes)
        where = self.chance.choice(["column", "beside", "blocks", "tabs"]) if names[1:] else "column"
        if where == "tabs":
            titles, once = self.titles(), self.chance.random() < 0.5
            return {n: (titles if n == names[0] or not once else []) + layout([n], False) for n in names}
        if where == "blocks":
            return {
                "Counts": self.titles()
                + [row for name in names for row in [[], [name], *layout([name], False)]]
            }
        return {"Counts": self.titles() + layout(names, where == "beside")}


def write_random_sheet(folder, seed):
    """The file, its vehicles by movement and start, and whether it is clear enough that it must be read."""
    chance = random.Random(seed)
    count = known_count(chance)
    writer = Writer(count, chance)
    tabs = writer.tabs()
    if len(tabs) > 1 or chance.random() < 0.1:
        book, path = openpyxl.Workbook(write_only=True), folder / "counts.xlsx"
        for name, rows in tabs.items():
            tab = book.create_sheet(name)
            for row in rows:
                tab.append([_as_typed(cell) for cell in row])
        book.save(path)
    else:
        path = folder / "counts.csv"
        with path.open("w", newline="", encoding=chance.choice(["utf-8", "utf-8-sig", "utf-16"])) as file:
            csv.writer(file, delimiter=chance.choice(",;\t")).writerows(tabs["Counts"])
    return path, count.flows(), writer.is_clear


def _as_typed(cell):
    """A spreadsheet turns 4:15 into a time, and forgets how it was written."""
    hour, _, minute = str(cell).partition(":")
    return (
        datetime.time(int(hour), int(minute))
        if hour.isdigit() and minute.isdigit()
        else cell
        if cell != ""
        else None
    )
