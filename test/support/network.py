"""A DDS domain of the test's own, on localhost, with the product's nodes and a probe."""

import subprocess
import sys
import threading
from contextlib import ExitStack
from itertools import count

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import AccelStamped
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String

from platoon_guard.cli.processes import free_domain, local_environment, start_node, stop_node
from platoon_guard.nodes.entry import child_environment
from platoon_guard.nodes.middleware import text_in
from platoon_guard.safety.linear.records import GuardStatus
from support.waiting import until

OK, WARN, ERROR = 0, 1, 2
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def command(value, sec=0, nanosec=0):
    message = AccelStamped()
    message.accel.linear.x, message.header.stamp.sec = float(value), sec
    message.header.stamp.nanosec = nanosec
    return message


class Network:
    def __init__(self, folder):
        self.folder, self._stack, self._numbers = folder, ExitStack(), count(1)
        self._children, self._clients = [], {}

    def __enter__(self):
        self.domain = self._stack.enter_context(free_domain())
        context = Context()
        context.init(initialize_logging=False, domain_id=self.domain)
        self._stack.callback(context.try_shutdown)
        self.node = rclpy.create_node("probe", context=context, enable_rosout=False)
        self._stack.callback(self.node.destroy_node)
        executor, stop = SingleThreadedExecutor(context=context), threading.Event()
        executor.add_node(self.node)
        self.diagnostics = self.listen(DiagnosticArray, "/diagnostics")
        self._statuses = self.listen(String, "platoon/guard_status", LATCHED, raw=True)

        def spin():
            while not stop.is_set():
                executor.spin_once(0.05)

        thread = threading.Thread(target=spin)
        thread.start()
        self._stack.callback(thread.join)
        self._stack.callback(stop.set)
        return self

    def __exit__(self, *error):
        for child in self._children:
            child.terminate()
        for child in self._children:
            stop_node(child)
        self._stack.close()
        for child in self._children:
            print(log := child.log.read_text() if child.log.is_file() else "")
            assert "Traceback" not in log

    def start(self, name, **parameters):
        """Start a node. ``danger__min_gap=0.5`` sets danger.min_gap."""
        folder = self.folder / f"{name}_{self.domain}_{next(self._numbers)}"
        folder.mkdir()
        values = {
            k.replace("__", "."): str(v) if hasattr(v, "parts") else v
            for k, v in parameters.items()
        }
        child = start_node(name, values, folder, self.domain)
        child.log = folder / f"{name}.log"
        self._children.append(child)
        return child

    def start_on(self, output, name, environment=(), before=None, **parameters):
        """Start a node that writes to a file descriptor. ``before`` runs in the new process."""
        words = [word for item in parameters.items() for word in ("-p", "{}:={}".format(*item))]
        env = child_environment() | local_environment(self.domain)
        child = subprocess.Popen(
            [sys.executable, "-m", "platoon_guard.nodes.entry", name, "--ros-args", *words],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=env | {"ROS_LOG_DIR": str(self.folder)} | dict(environment),
            preexec_fn=before,
        )
        child.log = self.folder / f"{name}_node_{child.pid}.log"
        self._children.append(child)
        return child

    def file(self, certificate):
        path = self.folder / f"certificate_{next(self._numbers)}.json"
        path.write_text(certificate.to_json())
        return path

    def listen(self, kind, topic, qos=1000, raw=False):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos, raw=raw)
        return heard

    def publisher(self, kind, topic, qos=10):
        return self.node.create_publisher(kind, topic, qos)

    def call(self, kind, name, **fields):
        """Call a service. A reply can be lost while discovery is under way, so it asks again."""
        if name not in self._clients:
            self._clients[name] = self.node.create_client(kind, name)
        assert self._clients[name].wait_for_service(60)
        for _ in range(6):
            future, done = self._clients[name].call_async(kind.Request(**fields)), threading.Event()
            future.add_done_callback(lambda _, done=done: done.set())
            if done.wait(10) or future.done():
                return future.result()
        raise AssertionError(f"{name} does not answer")

    def set(self, node, **values):
        parameters = [
            Parameter(k.replace("__", "."), value=v).to_parameter_msg() for k, v in values.items()
        ]
        return self.call(
            SetParametersAtomically, f"{node}/set_parameters_atomically", parameters=parameters
        ).result

    def get(self, node, name):
        return self.call(GetParameters, f"{node}/get_parameters", names=[name]).values[0]

    def transition(self, label):
        transition = ChangeState.Request().transition
        transition.id = getattr(transition, f"TRANSITION_{label.upper()}")
        return self.call(ChangeState, "guard/change_state", transition=transition).success

    def finding(self, name, level=None, words="", where=lambda values: True):
        """Wait for a new diagnostic status that fits, and return its values."""
        seen = len(self.diagnostics)

        def found():
            for status in (s for array in self.diagnostics[seen:] for s in array.status):
                values = {pair.key: pair.value for pair in status.values}
                fits = (
                    status.name == name
                    and words in status.message
                    and level in (None, status.level[0])
                )
                if fits and where(values):
                    return values | {"message": status.message}
            return None

        return until(found)

    def logged(self, child, words):
        """Wait for words in a running node's log, which is written a moment late."""
        until(lambda: child.log.is_file() and words in child.log.read_text())

    def statuses(self):
        return [GuardStatus.from_json(text_in(raw)) for raw in list(self._statuses)]


class Lane:
    """One vehicle's two topics. Commands are sent in ``sender``'s domain."""

    def __init__(self, net, vehicle=1, qos=10, sender=None, prefix=""):
        self.heard = net.listen(AccelStamped, f"{prefix}vehicle_{vehicle}/cacc/command_safe")
        self.publisher = (sender or net).publisher(
            AccelStamped, f"{prefix}vehicle_{vehicle}/cacc/command", qos
        )
        self._marks = count(1)

    @property
    def values(self):
        return [message.accel.linear.x for message in list(self.heard)]

    def exchange(self, message, fits=lambda answer: True):
        """Send until an answer fits, and return it."""
        seen = len(self.heard)

        def answer():
            found = next(filter(fits, self.heard[seen:]), None)
            if found is None:
                self.publisher.publish(message)
            return found

        return until(answer)

    def ask(self, value):
        """Return the guard's answer to one command, known by its stamp."""
        message = command(value, sec=next(self._marks), nanosec=7)
        return self.exchange(
            message, lambda answer: answer.header.stamp == message.header.stamp
        ).accel.linear.x

    def wait_for(self, value):
        until(lambda: self.heard and self.heard[-1].accel.linear.x == value)
