"""``python -m pynn_net.equations.reader FILE``: replace a JSON list of texts by the results."""

import json
import sys
from pathlib import Path

from pynn_net.equations.definition import Definition, Remark
from pynn_net.equations.plain_data import to_json
from pynn_net.equations.reader import Mistake
from pynn_net.equations.reader.model import ModelReader
from pynn_net.equations.reader.parsing import parse


def read(text: str) -> Definition | Remark:
    try:
        return ModelReader(*parse(text), text).definition()
    except Mistake as mistake:
        return Remark(mistake.line, str(mistake))
    except RecursionError:
        return Remark(0, "an expression is nested too deeply. Split it into several.")


if __name__ == "__main__":
    sys.setrecursionlimit(5000)
    exchange = Path(sys.argv[1])
    exchange.write_bytes(to_json([read(text) for text in json.loads(exchange.read_bytes())]))
