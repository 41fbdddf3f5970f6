"""Gives a guard that is named after its vehicles the files that were written for ``guard``."""

from pathlib import Path

import yaml

from ...errors import InputError
from ...model.files import read_text, write_atomic
from ...safety.linear.records import load_state, state_text
from ...safety.linear.switching import merged


def inherit_state(own: Path, common: Path) -> None:
    """Add the past bounds in the state file ``common`` to those in ``own``.

    ``common`` stays, since other guards may need it too. A receipt beside ``own`` keeps the same
    past from being added at every launch. Where both files exist, either may be the later one, so
    the box is their intersection and the history their hull: that can only lengthen a hold.
    """
    if (inherited := load_state(common, "state_dir")) is None:
        return
    text = read_text(common)
    receipt = own.with_suffix(".inherited")
    stamp = f"{common.stat().st_mtime_ns}\n{text}"
    if receipt.exists() and read_text(receipt) == stamp:
        return
    if stored := load_state(own, "state_dir"):
        (box, history), (own_box, own_history) = inherited, stored
        size = max(len(box.upper), len(own_box.upper))
        box = box.resized(size).intersection(own_box.resized(size))
        text = state_text(box, merged(history, own_history))
    write_atomic(own, text)
    write_atomic(receipt, stamp)


def parameters_for(name: str, file: str, folder: Path) -> list[str]:
    """Return the parameter files that give the node ``name`` all that ``file`` has for it.

    ROS passes over a section for another node without a word, and a ``ceiling`` would be lost.
    So the sections for ``guard`` come first, in a copy that is addressed to ``name``.
    """
    if not file:
        return []
    try:
        sections = _readdressed(yaml.compose(read_text(file), yaml.SafeLoader), name)
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"params_file: {file} is not valid YAML: {error}") from None
    if sections is None:
        return [file]
    copy = folder / f"{name}.parameters.yaml"
    write_atomic(copy, yaml.serialize(sections, allow_unicode=True))
    return [str(copy), file]


def _readdressed(tree: yaml.Node | None, name: str) -> yaml.Node | None:
    """Keep the sections for ``guard``, in any namespace. YAML nodes keep each value as typed."""
    if not isinstance(tree, yaml.MappingNode):
        return None
    kept: list[tuple[yaml.Node, yaml.Node]] = []
    for key, section in tree.value:
        if not isinstance(key, yaml.ScalarNode) or not isinstance(section, yaml.MappingNode):
            continue
        namespace, slash, node = key.value.rpartition("/")
        if any(inner.value == "ros__parameters" for inner, _ in section.value):
            if node == "guard":
                kept.append((yaml.ScalarNode(key.tag, namespace + slash + name), section))
        elif (below := _readdressed(section, name)) is not None:
            kept.append((key, below))
    return yaml.MappingNode(tree.tag, kept) if kept else None
