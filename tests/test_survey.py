"""The benchmark's survey calls all that is public, so a new function or argument can break it."""

import json
import sys

import pytest

from tests.helpers import ROOT, command


@pytest.mark.slow
def test_survey_reaches_the_commands_the_functions_and_pynn():
    done = command("-m", "benchmarks.survey", "250", "1", program=[sys.executable], cwd=ROOT)
    timed = json.loads(done.stdout.splitlines()[-1])
    assert {"pynn-net plot run", "transitions", "capture", "planning of reproduce"} <= timed.keys()
