"""The benchmark's tables and plot."""

import numpy as np
from matplotlib.figure import Figure

#: A heading, or a row's label, method and SUMO runs. A row that was run on no scenario is left out.
PLANS = [
    ("Shipped plan", "shipped", 0),
    "Splits",
    ("`tlsCycleAdaptation.py` (Webster)", "webster:splits", 1),
    *(("CMA-ES", "cma-es:splits", runs) for runs in (50, 150)),
    *(
        (f"`--model {m}`", f"{m}:splits", 15)
        for m in ("none", "stationary-marginal", "stationary-joint", "transient-joint")
    ),
    *(("sumo-queue", "cyclic:splits", runs) for runs in (1, 15)),
    "Splits, offsets and cycle",
    ("Webster, then `tlsCoordinator.py`", "webster:all", 1),
    *(("CMA-ES", "cma-es:all", runs) for runs in (50, 150)),
    ("`--model none`", "none:all", 50),
    *(("sumo-queue", "cyclic:all", runs) for runs in (1, 15, 50)),
    "Phases and groups too, fixed-time",
    *(("sumo-queue", "cyclic:phases", runs) for runs in (1, 50)),
    "With detectors",
    ("SUMO's actuated control", "sumo:default", 0),
    ("The same, tuned", "sumo:tuned", 0),
    ("The same, tuned and skipping phases", "sumo:skipping", 0),
    ("SUMO's delay-based control", "sumo:delay", 0),
    ("Max-pressure", "max-pressure", 0),
    *(("sumo-queue, `--control actuated`", "actuated:phases", runs) for runs in (1, 50)),
]
HEADLINE = [
    ("Shipped plan", "shipped", 0),
    ("SUMO's Webster and coordination tools", "webster:all", 1),
    ("CMA-ES on splits, offsets and cycle", "cma-es:all", 150),
    ("sumo-queue: splits, offsets and cycle", "cyclic:all", 50),
    ("sumo-queue: phases and groups too", "cyclic:phases", 50),
    ("SUMO's actuated control, tuned", "sumo:tuned", 0),
    ("Max-pressure", "max-pressure", 0),
    ("sumo-queue: `--control actuated`", "actuated:phases", 50),
]
SEARCHES = [
    ("Splits", "cyclic:splits", 15),
    ("Splits, offsets and cycle", "cyclic:all", 50),
    ("Phases and groups too", "cyclic:phases", 50),
    ("`--control actuated`", "actuated:phases", 50),
]
AGAINST_ONE_RUN = [SEARCHES[0], (*SEARCHES[1][:2], 15), SEARCHES[1]]
#: The tables of one method: each row's label, and its cell for a scenario's result.
COST = {
    "SUMO runs spent": lambda found: str(found["spent"]),
    "`optimize`, s": lambda found: f"{found['search_seconds']:.0f}",
    "`evaluate` for as many runs, s": lambda found: f"{found['evaluate_seconds']:.0f}",
    "Ratio": lambda found: f"{found['search_seconds'] / found['evaluate_seconds']:.2f}",
}
SPEED = {
    "One SUMO run, s": lambda found: f"{found['sumo']:.2f}",
    "One evaluation, ms": lambda found: f"{1000 * found['evaluation']:.1f}",
    "Times faster": lambda found: f"{found['sumo'] / found['evaluation']:.0f}",
    "Evaluations for a gradient": lambda found: f"{found['gradient'] / found['evaluation']:.1f}",
}
ACCURACY = {
    "The model, with its assumed parameters": lambda found: "{:.2f} ({:.0%})".format(*found["assumed"]),
    "The model, calibrated": lambda found: "{:.2f} ({:.0%})".format(*found["calibrated"]),
    "One SUMO run, against four others": lambda found: "{:.2f} ({:.0%})".format(*found["one_run"]),
}
#: The bars of the peers, and ours.
GREYS, BLUES = ("#d4d4d4", "#ababab", "#7d7d7d", "#4a4a4a"), ("#9ecae1", "#4292c6", "#08519c")


def mean_of(rows, figure):
    return f"{np.mean([row[figure] for row in rows]):.1f}"


def with_range(rows):
    delays = [row["delay"] for row in rows]
    return mean_of(rows, "delay") + f" ({min(delays):.1f}–{max(delays):.1f})" * (len(delays) > 1)


def table(results, layout, figure, cell):
    """`results` has, by scenario, a list of rows for each (method, runs): one a search seed."""
    keys = {entry[1:] for entry in layout if not isinstance(entry, str)}
    results = {name: rows for name, rows in results.items() if keys & rows.keys()}
    lines = ["| Method | SUMO runs | " + " | ".join(results) + " |", "|---" * (2 + len(results)) + "|"]
    for entry in layout:
        if isinstance(entry, str):
            lines.append(f"| **{entry}** |" + " |" * (1 + len(results)))
            continue
        label, method, runs = entry
        found = [scenario.get((method, runs), []) for scenario in results.values()]
        cells = [
            "fails" if rows and "failure" in rows[0] else cell(rows) if rows and figure in rows[0] else "–"
            for rows in found
        ]
        lines += [f"| {label} | {runs} | " + " | ".join(cells) + " |"] * (set(cells) != {"–"})
    return "\n".join(lines)


def method_table(results, method, layout):
    found = {name: rows[method, 0][0] for name, rows in results.items() if (method, 0) in rows}
    lines = [["", *found], ["---"] * (1 + len(found))]
    lines += [[label, *map(cell, found.values())] for label, cell in layout.items()]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def tables(results):
    """By the name that marks each one's place in a page."""
    return {
        "headline": table(results, HEADLINE, "delay", lambda rows: mean_of(rows, "delay")),
        "plans": table(results, PLANS, "delay", with_range),
        "teleports": table(
            results, [PLANS[0], *SEARCHES], "teleports", lambda rows: mean_of(rows, "teleports")
        ),
        "spent": table(results, SEARCHES, "spent", lambda rows: ", ".join(str(row["spent"]) for row in rows)),
        "against-one-run": table(
            results,
            AGAINST_ONE_RUN,
            "against_one_run",
            lambda rows: f"{100 * max(row['against_one_run'] for row in rows):+.1f}%",
        ),
        "more-demand": table(
            results,
            SEARCHES[2:],
            "more_demand",
            lambda rows: f"{mean_of(rows, 'more_demand')} against {mean_of(rows, 'shipped_more_demand')}",
        ),
        "cost": method_table(results, "cost:all", COST),
        "speed": method_table(results, "speed", SPEED),
        "accuracy": method_table(results, "accuracy", ACCURACY),
    }


def plot(results, path):
    """The headline rows, as shares of the shipped plan's delay."""
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    axes, names = figure.subplots(), [name for name, rows in results.items() if ("shipped", 0) in rows]
    layout = [row for row in HEADLINE[1:] if any(row[1:] in rows for rows in results.values())]
    colours = {False: iter(GREYS), True: iter(BLUES)}
    for k, (label, method, runs) in enumerate(layout):
        shares = [
            np.mean([row.get("delay", np.nan) for row in results[name].get((method, runs), [{}])])
            / results[name]["shipped", 0][0]["delay"]
            for name in names
        ]
        places, colour = (
            np.arange(len(names)) + (k + 0.5) / (len(layout) + 1) - 0.45,
            next(colours["sumo-queue" in label]),
        )
        axes.bar(
            places, 100 * np.array(shares), 1 / (len(layout) + 1), color=colour, label=label.replace("`", "")
        )
    axes.axhline(100, color="black", lw=0.8)
    axes.set_xticks(range(len(names)), names)
    axes.set_ylabel("Mean delay (% of the shipped plan's)")
    axes.spines[["top", "right"]].set_visible(False)
    if layout:
        figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=9)
    figure.savefig(path, dpi=110)
