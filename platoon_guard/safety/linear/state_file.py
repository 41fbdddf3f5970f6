"""The file in which a guard remembers its bounds across a restart."""

import json
from pathlib import Path

from ...errors import InputError
from ...model.document import parse_json
from ...model.files import read_text
from ...model.problem import Box
from .status import box_from
from .switching import merged

VERSION = 1


def state_text(box: Box, history: Box) -> str:
    """Return the file's content, for the box in force and the hull of all earlier ones."""
    return json.dumps({"version": VERSION, "box": box.to_dict(), "history": history.to_dict()})


def parse_state(text: str) -> tuple[Box, Box]:
    """Return the box and the history in a file's content."""
    stored = parse_json(text)
    if not isinstance(stored, dict) or stored.get("version") != VERSION:
        raise InputError(f"it is not a guard's, of version {VERSION}")
    box = box_from(stored.get("box"), "box")
    return box, merged(box_from(stored.get("history"), "history"), box)


def load_state(file: str) -> tuple[Box, Box] | None:
    """Return the box and the history in a file, or None if there is no such file."""
    try:
        return parse_state(read_text(file)) if Path(file).exists() else None
    except (InputError, OSError) as error:
        raise InputError(
            f"state_file: {error}; delete {file} once the platoon is at rest"
        ) from None
