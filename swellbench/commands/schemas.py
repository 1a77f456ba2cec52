"""`swellbench schemas`"""

import json
from argparse import Namespace

from hil.core.errors import InputError
from hil.mqtt.schemas import FIELDS, schema_of
from swellbench.output_files import replacing


def main(arguments: Namespace) -> None:
    try:
        arguments.folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {arguments.folder}: {error.strerror}") from error
    for topic in FIELDS:
        with replacing(arguments.folder / f"{topic}.schema.json") as draft:
            draft.write_text(json.dumps(schema_of(topic), indent=2) + "\n", "utf-8")
    print(f"Wrote a JSON Schema for each of {', '.join(FIELDS)} in {arguments.folder}")
