"""Checking a flag's value as a declared key's is checked."""

from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import Any

from ..errors import InputError
from ..model.values import Key, convert

NOT_NEGATIVE = Key("value", "number", "", at_least=0, at_most=1e7)
SHARE = Key("value", "number", "", at_least=0, at_most=5)


def typed(key: Key) -> Callable[[str], Any]:
    """Return an argparse ``type`` that converts and checks a value as ``key`` says."""

    def parse(text: str) -> Any:
        try:
            return convert(key, text)
        except InputError as error:
            raise ArgumentTypeError(str(error).partition(": ")[2]) from None

    return parse
