"""What to take from a recording, declared once for flags, parameters, launch arguments and docs."""

from dataclasses import dataclass

from ..model.values import Key


@dataclass(frozen=True)
class Option(Key):
    """A key that is also a flag. ``flags`` are its spellings, and ``metavar`` names its value."""

    flags: tuple[str, ...] = ()
    metavar: str | None = None


# fmt: off
# How to read a recording, whatever is then done with it: the fields of `signals.Reading`.
READING = (
    Option("time", "text", "A table's time column, or `SECONDS+FRACTION` for two", "",
           flags=("--time",), metavar="COLUMN"),
    Option("time_unit", "text", "The unit of that column, such as `s`, `ms`, `us` or `ns`", "",
           flags=("--time-unit",), metavar="UNIT"),
    Option("units", "texts", "Units of the signals, each `UNIT` or `NAME=UNIT`, such as `km/h`",
           flags=("--unit",), metavar="[NAME=]UNIT"),
    Option("rows", "texts", "Read only the rows of a table that match each `COLUMN=VALUE`",
           flags=("--rows",), metavar="COLUMN=VALUE"),
    Option("where", "texts", "Keep only the times at which a column or topic last had a value, "
           "as in `engaged=1`", flags=("--where",), metavar="NAME=NUMBER"),
    Option("id_column", "text",
           "The column that holds the `ID` of `COLUMN@ID`, or `none` for a single vehicle", "",
           flags=("--id-column",), metavar="COLUMN"),
    Option("sheet", "text", "The sheet of a workbook", "",
           flags=("--sheet",), metavar="NAME"),
    Option("msg_dir", "text", "A folder of `PACKAGE/msg/NAME.msg` definitions", "",
           flags=("--msg-dir",), metavar="FOLDER"),
)

# Which signals drive a replay, and how.
REPLAYING = (
    Option("topics", "texts", "Topics or columns of commands, each `NAME` or `NAME=VEHICLE`",
           flags=("--topic", "--column"), metavar="NAME[=VEHICLE]"),
    Option("fields", "texts", "The number in each message: one path, or one for each topic",
           flags=("--field",), metavar="PATH"),
    Option("leader", "text", "The topic or column of the leader's speed", "",
           flags=("--leader",), metavar="NAME"),
    Option("leader_field", "text", "The speed in each of its messages", "",
           flags=("--leader-field",), metavar="PATH"),
    Option("smooth", "number", "Seconds over which to average the leader's speed", 0.0, at_least=0,
           flags=("--smooth",), metavar="SECONDS"),
    Option("others", "text", "What vehicles with no recorded command get", "auto",
           ("auto", "honest", "zero"), flags=("--others",)),
)
# fmt: on

OPTIONS = (*REPLAYING, *READING)
