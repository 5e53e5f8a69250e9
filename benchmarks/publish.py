"""Putting measured sections, and the diagrams that they show, into the docs."""

import re
import shutil
from pathlib import Path

from .report import RESULTS

PAGE = Path(__file__).resolve().parent.parent / "docs" / "benchmarks.md"
_IMAGE = re.compile(r"!\[[^\]]*\]\((images/[^)]+)\)")


def with_section(page: str, name: str, section: str) -> str:
    """Replace what stands between a section's markers. A new section goes at the end."""
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    marked = f"{begin}\n\n{section}\n\n{end}"
    if begin not in page and end not in page:
        return f"{page.rstrip()}\n\n{marked}\n"
    if page.count(begin) != 1 or page.count(end) != 1 or page.index(end) < page.index(begin):
        raise ValueError(f"The page must have one {begin} and, after it, one {end}.")
    return page[: page.index(begin)] + marked + page[page.index(end) + len(end) :]


def publish(sections: dict[str, str], page: Path = PAGE, results: Path = RESULTS) -> Path:
    text = page.read_text(encoding="utf-8")
    for name, section in sections.items():
        text = with_section(text, name, section)
    for image in _IMAGE.findall("\n".join(sections.values())):
        (page.parent / image).parent.mkdir(exist_ok=True)
        shutil.copyfile(results / image, page.parent / image)
    page.write_text(text, encoding="utf-8")
    return page
