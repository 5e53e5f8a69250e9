"""Putting rendered sections, and the diagrams that the page shows, into the docs."""

import re
import shutil
from pathlib import Path

PAGE = Path(__file__).resolve().parent.parent / "docs" / "benchmarks.md"
_IMAGE = re.compile(r"!\[[^\]]*\]\((images/[^)]+)\)")


def with_section(page: str, name: str, section: str) -> str:
    """Replace what stands between a section's markers, which may be within a paragraph."""
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    if page.count(begin) != 1 or page.count(end) != 1 or page.index(end) < page.index(begin):
        raise ValueError(f"The page must have one {begin} and, after it, one {end}.")
    before, after = page[: page.index(begin)], page[page.index(end) :]
    gap = " " if before.endswith(" ") else "\n"  # a comment that starts a line ends a paragraph
    return f"{before}{begin}\n{section}{gap}{after}"


def publish(sections: dict[str, str], page: Path, results: Path) -> None:
    text = page.read_text(encoding="utf-8")
    for name, section in sections.items():
        text = with_section(text, name, section)
    for image in _IMAGE.findall(text):
        (page.parent / image).parent.mkdir(exist_ok=True)
        shutil.copyfile(results / image, page.parent / image)
    page.write_text(text, encoding="utf-8")
