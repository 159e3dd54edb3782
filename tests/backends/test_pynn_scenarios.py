"""PyNN's system tests, unchanged. They are in its source package, which is fetched once."""

import hashlib
import os
import re
import sys
import tarfile

import pytest

from pynn_net import locations
from tests.helpers import ROOT, command

PACKAGE = "pynn-0.13.0"
SHA256 = "da2821e45055a88de6cf34896067eaaebcabbfdfb7883dd147353e7b78617815"


@pytest.mark.slow
def test_all_of_pynns_scenarios_for_nest_pass(tmp_path):
    archive = locations.cache_folder() / f"sources/{PACKAGE}.tar.gz"
    if not archive.exists():
        options = "--no-deps", "--no-binary", "PyNN", "--dest", archive.parent
        command("-m", "pip", "download", *options, "PyNN==0.13.0", program=[sys.executable])
    assert hashlib.sha256(archive.read_bytes()).hexdigest() == SHA256
    with tarfile.open(archive) as source:
        source.extractall(tmp_path, filter="data")
    (tmp_path / PACKAGE / "test/system/scenarios").rename(tmp_path / "scenarios")
    result = command(
        *("-m", "pytest", "-p", "tests.backends.pynn_scenarios_plugin", "-q", "-W", "ignore"),
        *("-k", "nest", "scenarios"),
        program=[sys.executable],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
    )
    assert re.search(r"^64 passed, \d+ deselected", result.stdout, re.M), result.stdout
