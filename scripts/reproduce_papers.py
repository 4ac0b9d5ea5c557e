"""Reproduce the papers' validation and case study, and rewrite the tables and plots of docs/papers.md.

The exit status is 1 if an accuracy target is missed.
"""

import argparse
import re
import sys
from pathlib import Path

from papers import case_study, validation

from sumo_queue.report.figures.charts import png

DOCS = Path(__file__).parent.parent / "docs"


def write_table(name, table):
    """Replace what stands between the page's two comments of that name."""
    rows = [table.columns, ["---"] * len(table.columns), *table.to_numpy()]
    text = "".join("| " + " | ".join(map(str, row)) + " |\n" for row in rows)
    print(text)
    page = DOCS / "papers.md"
    pattern = rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"
    content, found = re.subn(pattern, lambda _: f"\n{text}\n", page.read_text(encoding="utf-8"), count=1)
    if not found:
        sys.exit(f"{page} has no place marked for the table {name!r}.")
    page.write_text(content, encoding="utf-8", newline="\n")


def write_plot(name, figure):
    (DOCS / "images" / f"papers-{name}.png").write_bytes(png(figure))


def validate():
    for name, reproduce in (("single", validation.single_queues), ("stationary", validation.stationary)):
        table, figure = reproduce()
        write_table(name, table)
        write_plot(name, figure)
    table, figure, three = validation.three_queues()
    write_table("three", table)
    write_plot("three", figure)
    figure, long = validation.long_tandems()
    write_plot("long", figure)
    table, met = validation.summary(three, long)
    write_table("accuracy", table)
    return met


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["validation", "case-study"])
    parser.add_argument("--replications", type=int, default=50, help="of each plan in SUMO")
    parser.add_argument("--jobs", type=int, help="SUMO runs at once")
    parser.add_argument("--store", type=Path, help="a folder that keeps the SUMO runs, to resume from")
    args = parser.parse_args()
    met = args.only == "case-study" or validate()
    if args.only != "validation":
        plans, tests, figure = case_study.run(args.replications, args.jobs, args.store)
        write_table("plans", plans)
        write_table("tests", tests)
        write_plot("case-study", figure)
    return 0 if met else "An accuracy target is missed."


if __name__ == "__main__":
    sys.exit(main())
