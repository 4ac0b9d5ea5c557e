"""The tables of the manual that a script makes. Each stands between <!-- NAME --> and <!-- end -->."""

import re


def put_in(page, named):
    """Replace those of the tables that the page has a place for, and return their names."""
    marked = re.compile(rf"(<!-- ({'|'.join(named)}) -->\n).*?(<!-- end -->)", re.DOTALL)
    text = page.read_text(encoding="utf-8")
    page.write_text(
        marked.sub(lambda m: f"{m[1]}\n{named[m[2]]}\n\n{m[3]}", text), encoding="utf-8", newline="\n"
    )
    return [m[2] for m in marked.finditer(text)]


def markdown(header, rows):
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows))
