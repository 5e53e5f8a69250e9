"""The manual's examples run, its links lead somewhere, and the reference is complete."""

import doctest
import re
import runpy
from pathlib import Path

import matplotlib
import pytest

import nordsieck
from nordsieck._host.input.options import RULES

ROOT = Path(__file__).resolve().parent.parent
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
CODE = re.compile(r"^```.*?^```", re.DOTALL | re.MULTILINE)
HEADING = re.compile(r"^#+ (.+)$", re.MULTILINE)
LOCAL_LINK = re.compile(r"\]\((?!https?:)([^)#\s]*)(?:#([^)\s]*))?\)")  # the file, and the anchor
README = ROOT / "README.md"
PAGES = [README, *sorted(ROOT.glob("docs/*.md"))]
WITH_EXAMPLES = [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))]


def prose(page):
    return CODE.sub("", page.read_text("utf-8"))


def anchors(page):
    """Those that GitHub makes of the headings."""
    headings = HEADING.findall(prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    return [
        ((page.parent / file).resolve() if file else page, anchor)
        for file, anchor in LOCAL_LINK.findall(prose(page))
    ]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples(page):
    matplotlib.use("Agg")
    from matplotlib import pyplot

    scope = {"__name__": "example"}
    try:
        for example in EXAMPLE.findall(page.read_text("utf-8")):
            exec(compile(example, page.name, "exec"), scope)
    finally:
        pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    broken = [
        f"{target.name}#{anchor}"
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_readme_links_to_every_page():
    assert set(PAGES) - {target for target, _ in links(README)} == {README}


@pytest.mark.parametrize("name", ["solve_ivp", "Solver"])
def test_docstring_examples(name):
    test = doctest.DocTestParser().get_doctest(
        getattr(nordsieck, name).__doc__, dict(vars(nordsieck)), name, None, 0
    )
    outcome = doctest.DocTestRunner().run(test)
    assert outcome.attempted > outcome.failed == 0


def test_reference_names_everything():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert [name for name in [*RULES, *nordsieck.__all__] if f"`{name}" not in reference] == []


def test_demo(capsys):
    runpy.run_module("nordsieck", run_name="__main__")
    digits = [float(line[18:].split()[0]) for line in capsys.readouterr().out.splitlines()[1:]]
    assert len(digits) == 3
    assert min(digits) > 4
