"""Tables in the docs, each between `<!-- table: NAME -->` and `<!-- end -->`."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def markdown(rows):
    columns = list(dict.fromkeys(name for row in rows for name in row))
    lines = [columns, ["---"] * len(columns), *([str(row.get(name, "")) for name in columns] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def publish(name, rows, write=True, show=True):
    """Print a table, and put it in its place without our targets, which mean nothing to a reader."""
    if show:
        print(f"\n{name}\n{markdown(rows)}", flush=True)
    table = markdown([{key: cell for key, cell in row.items() if key != "target" and cell != ""} for row in rows])
    pattern = re.compile(rf"(<!-- table: {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in DOCS.glob("*.md") if write else ():
        if pattern.search(text := page.read_text()):
            page.write_text(pattern.sub(lambda match: f"{match[1]}\n{table}\n\n{match[2]}", text))
