import logging
import os
import subprocess

import pytest

from rxstream.cli.journal import JournalFormatter
from tests.support.commands import RXSTREAM


def test_each_line_has_a_priority_and_no_time():
    record = logging.makeLogRecord({"levelno": logging.WARNING, "msg": "one\n<0>two"})
    assert JournalFormatter().format(record) == "<4>one\n<4><0>two"


@pytest.mark.parametrize(("is_journal", "start"), [(True, "<3>rxstream: error"), (False, "rxstream: error")])
def test_only_the_journal_itself_gets_priorities(tmp_path, is_journal, start):
    with (tmp_path / "log").open("w") as log:
        stream = os.fstat(log.fileno())
        named = {"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino + (not is_journal)}"}
        subprocess.run([*RXSTREAM, "decode"], stderr=log, env=os.environ | named)
    assert (tmp_path / "log").read_text().startswith(start)
