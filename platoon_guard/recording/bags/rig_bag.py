"""The monitor's name for a new bag."""

from .new_bag import NewBag

RigBag = NewBag
