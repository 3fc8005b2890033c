import re

import pytest

from rxstream.config import Site
from tests.support.doc_tables import DOCS, refreshed

PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_tables_are_current_and_links_lead_somewhere(page):
    text = page.read_text()
    assert refreshed(text) == text, "run `make docs`"
    for target in re.findall(r"\]\(((?!http)[^)#]+)", text):
        assert (page.parent / target).exists()


def test_every_site_table_is_documented():
    assert set(re.findall(r"table: site\.(\w+)", "".join(page.read_text() for page in PAGES))) == set(Site.model_fields)


def test_the_guide_lists_every_alarm_and_warning_and_no_other():
    source = "".join(path.read_text() for path in (DOCS.parent / "rxstream").rglob("*.py"))
    calls = r'(?:\.alarm\w*|[._]warn|_hold_over)\(\s*"(\w+)"|(?:alarms|warnings|events)\["(\w+)"\]'
    raised = {"".join(groups) for groups in re.findall(calls, source)}
    for entries in re.findall(r"(?s)(?:self\.warnings|texts) = \{\n(.*?)\n +\}", source):
        raised |= set(re.findall(r'(?m)^ +"(\w+)":', entries))
    table = re.search(r"(?s)\| Key \| Daemon \|.*?\n\n", (DOCS / "operations.md").read_text())[0]
    first_column = "".join(row.split("|")[1] for row in table.strip().splitlines())
    assert set(re.findall(r"`(\w+)`", first_column)) == raised
