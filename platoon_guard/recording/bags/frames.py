"""Where a scanner sits on its vehicle, by a bag's static transforms."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ...model.problem import Array
from .bag import Bag

# The frames of a vehicle's body, whose x axis points ahead (REP 103, 105 and 120).
_BODY_FRAMES = ("base_link", "base_footprint")

_Links = dict[str, tuple[str, Array]]  # each frame's parent, and its pose there as a 4 x 4 matrix


@dataclass(frozen=True)
class ScannerPose:
    """A scanner's place in m, and its yaw in rad, in the frame of the vehicle's body.

    The angles of a scanner that is ``upside_down`` run clockwise, seen from above.
    """

    x: float
    y: float
    yaw: float
    upside_down: bool = False

    @property
    def heading(self) -> float:
        """The direction of travel in the scan's own frame, in rad."""
        return self.yaw if self.upside_down else 0.0 - self.yaw


def scanner_pose(bag: Bag, topic: str) -> ScannerPose | None:
    """Return the pose of a topic's frame, or None if no static transforms join it to a body.

    The chain may pass any number of frames, up the tree and down again.
    """
    topic = bag.resolve(topic)
    first = next((message for _, _, message in bag.stamped(topic)), None)
    frame = getattr(getattr(first, "header", None), "frame_id", "").strip("/")
    links = _static_links(bag, topic)
    above = _ancestors(frame, links)
    root = list(above)[-1]
    tree = {name: _ancestors(name, links) for name in (root, *links)}
    # A part may have a laser_base_link of its own, so only a slash can begin a body's name.
    bodies = [
        name
        for body in _BODY_FRAMES
        for name in sorted(tree, key=lambda name: name not in above)
        if name.rpartition("/")[2] == body and root in tree[name]
    ]
    if not bodies:
        return None
    pose = np.linalg.solve(tree[bodies[0]][root], above[root])
    yaw = math.atan2(pose[1, 0], pose[0, 0])
    return ScannerPose(float(pose[0, 3]), float(pose[1, 3]), yaw, bool(pose[2, 2] < 0))


def _static_links(bag: Bag, topic: str) -> _Links:
    """Read the ``tf_static`` of each namespace that holds ``topic``. The innermost has the say."""
    links = {}
    for name in sorted(bag.declared, key=len):
        namespace, _, last = name.rpartition("/")
        holds = f"/{topic.lstrip('/')}".startswith(f"{namespace}/")
        if last != "tf_static" or not holds or not bag.declared[name]:
            continue
        for _, _, message in bag.stamped(name):
            for link in getattr(message, "transforms", ()):
                if (pose := _matrix(link.transform)) is not None:
                    links[link.child_frame_id.strip("/")] = link.header.frame_id.strip("/"), pose
    return links


def _matrix(transform: Any) -> Array | None:
    """Return a transform as a 4 x 4 matrix, or None if it is no rigid motion."""
    place, turn = transform.translation, transform.rotation
    quaternion = [turn.x, turn.y, turn.z, turn.w]
    if not (0.5 < math.hypot(*quaternion) < 2 and math.hypot(place.x, place.y, place.z) < 1e9):
        return None
    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_quat(quaternion).as_matrix()
    pose[:3, 3] = place.x, place.y, place.z
    return pose


def _ancestors(frame: str, links: _Links) -> dict[str, Array]:
    """Return a frame's pose in itself and in each frame above it, the root last."""
    pose = np.eye(4)
    poses = {frame: pose}
    while frame in links and links[frame][0] not in poses:
        frame, step = links[frame]
        poses[frame] = pose = step @ pose
    return poses
