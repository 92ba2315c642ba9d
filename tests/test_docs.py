"""The manual's links and paths lead somewhere, and its guide stays short."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.S | re.M)


def anchors(page):
    """As GitHub makes them: lower case, without punctuation, and with a hyphen for each space."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for target in re.findall(r"\]\(([^)]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        if "://" not in target:
            path, _, anchor = target.partition("#")
            yield target, (page.parent / path).resolve() if path else page, anchor


def test_every_link_and_anchor_resolves():
    broken = [
        f"{page.relative_to(ROOT)}: {target}"
        for page in PAGES
        for target, path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert broken == []


def test_the_index_lists_every_page():
    listed = {path for _, path, _ in links(DOCS / "README.md")}
    assert [page for page in DOCS.glob("*/**/*.md") if page.resolve() not in listed] == []


def test_the_tests_and_configuration_that_pages_name_exist():
    named = {
        path
        for page in PAGES
        for path in re.findall(r"(?<![\w/])(?:tests|config)/[\w/*.-]*\w", page.read_text("utf-8"))
    }
    assert named and [path for path in named if not any(ROOT.glob(path))] == []


def test_the_readme_and_the_guide_stay_under_8000_words():
    pages = [ROOT / "README.md", *DOCS.glob("guide/*.md")]
    assert sum(len(page.read_text("utf-8").split()) for page in pages) < 8000
