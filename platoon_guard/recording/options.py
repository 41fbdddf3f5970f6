"""What to take from a recording, declared once for flags, parameters, launch arguments and docs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..model.values import Key


@dataclass(frozen=True)
class Option(Key):
    """A key that is also a flag. ``metavar`` names its value.

    It is spelt as its name is, as in ``--time-unit``, unless it has ``spellings``.
    """

    spellings: tuple[str, ...] = ()
    metavar: str | None = None

    @property
    def flags(self) -> tuple[str, ...]:
        """Its spellings on the command line."""
        return self.spellings or (f"--{self.name.replace('_', '-')}",)


# fmt: off
# How to read a recording, whatever is then done with it.
READING = (
    Option("time", "text", "A table's time column, or `SECONDS+FRACTION` for two", "",
           metavar="COLUMN"),
    Option("time_unit", "text", "The unit of that column, such as `s`, `ms`, `us` or `ns`", "",
           metavar="UNIT"),
    Option("units", "texts", "Units of the signals, each `UNIT` or `NAME=UNIT`, such as `km/h`",
           spellings=("--unit",), metavar="[NAME=]UNIT"),
    Option("rows", "texts", "Read only the rows of a table that match each `COLUMN=VALUE`",
           metavar="COLUMN=VALUE"),
    Option("where", "texts", "Keep only the times at which a column or topic last had a value, "
           "as in `engaged=1`", metavar="NAME=NUMBER"),
    Option("id_column", "text",
           "The column that holds the `ID` of `COLUMN@ID`, or `none` for a single vehicle", "",
           metavar="COLUMN"),
    Option("sheet", "text", "The sheet of a workbook", "", metavar="NAME"),
    Option("msg_dir", "text", "A folder of `PACKAGE/msg/NAME.msg` definitions", "",
           metavar="FOLDER"),
)

# Which signals drive a replay, and how.
REPLAYING = (
    Option("topics", "texts", "Topics or columns of commands, each `NAME` or `NAME=VEHICLE`",
           spellings=("--topic", "--column"), metavar="NAME[=VEHICLE]"),
    Option("fields", "texts", "The number in each message: one path, or one for each topic",
           spellings=("--field",), metavar="PATH"),
    Option("leader", "text", "The topic or column of the leader's speed", "", metavar="NAME"),
    Option("leader_field", "text", "The speed in each of its messages", "", metavar="PATH"),
    Option("smooth", "number", "Seconds over which to average the leader's speed", 0.0, at_least=0,
           metavar="SECONDS"),
    Option("others", "text", "What vehicles with no recorded command get", "auto",
           ("auto", "honest", "zero")),
)
# fmt: on

OPTIONS = (*REPLAYING, *READING)


@dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    """The values of `READING`."""

    time: str = ""
    time_unit: str = ""
    units: Sequence[str] = ()
    rows: Sequence[str] = ()
    where: Sequence[str] = ()
    id_column: str = ""
    sheet: str = ""
    msg_dir: str = ""


@dataclass(frozen=True)
class Selection(ReadingOptions):
    """The values of `OPTIONS`: what to replay, and how to read it."""

    topics: Sequence[str] = ()
    fields: Sequence[str] = ()
    leader: str = ""
    leader_field: str = ""
    smooth: float = 0.0
    others: str = "auto"

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Selection":
        """Take the options among ``values``. An empty one is not given."""
        return cls(**{key.name: values[key.name] for key in OPTIONS if values.get(key.name)})
