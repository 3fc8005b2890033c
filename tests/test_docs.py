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
