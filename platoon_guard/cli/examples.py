"""The ``init`` command: the example scenarios that ship with the package."""

from argparse import ArgumentParser, Namespace
from itertools import takewhile
from pathlib import Path
from typing import Any

from ..errors import InputError, shown, suggestion
from ..model.files import read_text, write_atomic
from ..report.sheet import Sheet


def init_flags(sub: ArgumentParser) -> None:
    """Declare the flags of `init`."""
    sub.add_argument("example", nargs="?", help="its name; without one, the examples are listed")
    about = "where to write it; default: EXAMPLE.yaml"
    sub.add_argument("-o", "--output", type=Path, metavar="FILE", help=about)


def init(args: Namespace) -> tuple[Sheet, dict[str, Any]]:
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
    target = args.output or Path(f"{name}.yaml")
    _write_new(target, read_text(examples[name]))
    return Sheet(True, f"Wrote {target}."), {"file": str(target)}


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


def _listing(examples: dict[str, Path]) -> tuple[Sheet, dict[str, Any]]:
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
    for count, word in enumerate(words, start=1):
        following = words[count] if count < len(words) else ""
        if word.endswith(".") and following[:1].isupper():
            return " ".join(words[:count])
    return " ".join(words)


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
