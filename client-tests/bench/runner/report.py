"""Markdown tables and SVG charts, and their places in docs/benchmarks.md."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from statistics import median

from testbed import REPOSITORY, expect

DOCS = REPOSITORY / "docs"
COLOURS = ["#e8590c", "#5c7cfa", "#868e96"]


@dataclass(frozen=True)
class Section:
    text: str
    chart: str | None = None


def publish(name: str, section: Section) -> None:
    """Replaces what stands between the section's two comments."""
    page, text = DOCS / "benchmarks.md", section.text
    if section.chart:
        (DOCS / "charts").mkdir(exist_ok=True)
        (DOCS / "charts" / f"{name}.svg").write_text(section.chart)
        text = f"![Chart of the table below](charts/{name}.svg)\n\n{text}"
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    filled = f"{start}\n{text}\n{end}"
    content, count = re.subn(f"{start}.*?{end}", lambda _: filled, page.read_text(), flags=re.S)
    expect(count == 1, f"{page} to have one {start}")
    page.write_text(content)


def number(value: float) -> str:
    """About three significant digits."""
    return f"{value:,.{0 if value >= 100 else 1 if value >= 10 else 2}f}"


def spread(values: Sequence[float]) -> str:
    """The median, then the lowest and highest."""
    return f"{number(median(values))} ({number(min(values))}-{number(max(values))})"


def ratios(above: Iterable[float], below: Iterable[float]) -> list[float]:
    """Run by run, since neighbouring runs share the machine's mood."""
    return [upper / lower for upper, lower in zip(above, below, strict=True)]


def table(header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> str:
    rule = ["---", *["---:"] * (len(header) - 1)]
    cells = ([cell if isinstance(cell, str) else number(cell) for cell in row] for row in rows)
    return "\n".join(f"| {' | '.join(line)} |" for line in [header, rule, *cells])


def bar_chart(title: str, groups: Mapping[str, Mapping[str, float]]) -> str:
    """A group of horizontal bars for each entry, on a white ground that suits any theme."""
    left, bar, gap = max(190, 20 + 7 * max(map(len, groups))), 15, 12
    width = 630 - left
    largest = max(value for bars in groups.values() for value in bars.values())
    shapes = [f'<text x="12" y="22" font-size="15" font-weight="bold">{escape(title)}</text>']
    top = 40
    for label, bars in groups.items():
        middle = top + len(bars) * bar // 2 + 4
        shapes.append(f'<text x="{left - 8}" y="{middle}" text-anchor="end">{escape(label)}</text>')
        for colour, (name, value) in zip(COLOURS, bars.items(), strict=False):
            length = max(1, round(width * value / largest))
            size = f'width="{length}" height="{bar - 2}"'
            shapes.append(f'<rect x="{left}" y="{top}" {size} fill="{colour}"/>')
            place = f'x="{left + length + 5}" y="{top + 11}"'
            shapes.append(f'<text {place} font-size="11">{number(value)} {escape(name)}</text>')
            top += bar
        top += gap
    style = 'font-family="sans-serif" font-size="13" fill="#212529"'
    opening = f'<svg xmlns="http://www.w3.org/2000/svg" width="730" height="{top}" {style}>'
    ground = '<rect width="100%" height="100%" fill="white"/>'
    return "\n".join([opening, ground, *shapes, "</svg>\n"])
