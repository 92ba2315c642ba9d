from pathlib import Path

from twin.site.reference import reference


def test_the_committed_reference_is_current_and_explains_every_key():
    page = reference()
    assert (Path(__file__).parents[3] / "docs/site-file.md").read_text() == page, "run `make docs`"
    assert [line for line in page.splitlines() if line.endswith("|  |")] == []
