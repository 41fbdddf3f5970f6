"""The ``init`` command: the example scenarios that ship with the package."""

import re
from argparse import Namespace
from itertools import takewhile
from pathlib import Path

from ..errors import InputError, shown, suggestion
from ..model.files import read_text, write_atomic
from ..report.sheet import Sheet
from .arguments import Result, command, flag

_WHERE = "where to write it; default: EXAMPLE.yaml"


@command(
    flag("example", nargs="?", help="its name; without one, the examples are listed"),
    flag("-o", "--output", type=Path, metavar="FILE", help=_WHERE),
)
def init(args: Namespace) -> Result:
    """List the examples, or write the one that is named."""
    examples = {file.stem: file for file in sorted(_folder().glob("*.yaml"))}
    if args.example is None:
        if args.output is not None:
            raise InputError(f"--output: name the example to write: {', '.join(examples)}")
        return _listing(examples)
    name = args.example.removesuffix(".yaml")
    if name not in examples:
        raise InputError(
            f"{shown(args.example)} is not one of {', '.join(examples)}{suggestion(name, examples)}"
        )
    args.output = args.output or Path(f"{name}.yaml")
    _write_new(args.output, read_text(examples[name]))
    return Sheet(True, ""), {"file": str(args.output)}


def _folder() -> Path:
    """Find ``config``: beside the package in a checkout, or under the prefix it is installed in."""
    package = Path(__file__).resolve().parents[1]
    if (package.parent / "package.xml").is_file() and (package.parent / "config").is_dir():
        return package.parent / "config"
    for prefix in package.parents:
        installed = prefix / "share" / package.name / "config"
        if installed.is_dir():
            return installed
    raise InputError(f"the examples are missing: no share/{package.name}/config above {package}")


def _listing(examples: dict[str, Path]) -> Result:
    descriptions = {name: _description(file) for name, file in examples.items()}
    width = max(map(len, examples), default=0)
    lines = [f"{name:{width}}  {text}" for name, text in descriptions.items()]
    sheet = Sheet(True, "\n".join(lines), notes=["Write one with: platoon-guard init EXAMPLE"])
    entries = [{"name": name, "description": text} for name, text in descriptions.items()]
    return sheet, {"examples": entries}


def _description(file: Path) -> str:
    """Return the first sentence of the comment that opens the file."""
    comment = takewhile(lambda line: line.startswith("#"), read_text(file).splitlines())
    words = " ".join(line.lstrip("#") for line in comment).split()
    return re.split(r"(?<=\.) (?=[A-Z])", " ".join(words))[0]


def _write_new(target: Path, text: str) -> None:
    """Claim the name first, so that not even a file made at this very moment is replaced."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{target.parent}: cannot make the folder: {error.strerror}") from None
    try:
        target.touch(exist_ok=False)
    except FileExistsError:
        raise InputError(f"{target}: exists already; name a new file with -o") from None
    except OSError as error:
        raise InputError(f"{target}: cannot write: {error.strerror}") from None
    try:
        write_atomic(target, text)
    except BaseException:
        target.unlink()
        raise
