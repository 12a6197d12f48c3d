"""The measure of perf/targets that times single routes while paced PEs take their first tables.

The probe is two sessions of this process, so the generator's thread is not on a route's way. They speak VPNv6, which
the workload's PEs do not.
"""

import contextlib
import re
import select
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import median
from threading import Event

import harness
from harness import seconds

SENDER, RECEIVER = "127.0.0.2", "127.0.0.3"
NEIGHBORS = "".join(f'\n[[neighbor]]\naddress = "{address}"\npassive = true\n' for address in (SENDER, RECEIVER))
INTERVAL, IDLE_SECONDS = 0.002, 2
# The silence that vpnrr load waits for between the end of a load and its report.
QUIET = 0.2
SO_TIMESTAMPNS = 35
OPEN, UPDATE, KEEPALIVE = 1, 2, 4
VPNV6 = bytes.fromhex("0002 80")
# The RD and prefix that `announcement` writes.
ROUTE = re.compile(rb"\x00\x00\xfd\xe7....\x20\x01\x0d\xb8(....)", re.DOTALL)


def message(kind, body=b""):
    return b"\xff" * 16 + struct.pack("!HB", 19 + len(body), kind) + body


def update(attributes):
    return message(UPDATE, struct.pack("!HH", 0, len(attributes)) + attributes)


def announcement(number):
    """A new /64 with its number in it. The RDs vary too, so that every shard gets some."""
    next_hop = bytes(8) + socket.inet_pton(socket.AF_INET6, "::ffff:198.19.255.2")
    route = bytes.fromhex("98 000101 0000fde7") + struct.pack("!III", number % 64, 0x20010DB8, number)
    reach = VPNV6 + bytes([len(next_hop)]) + next_hop + b"\0" + route
    # ORIGIN, an empty AS_PATH, LOCAL_PREF and an RT.
    others = bytes.fromhex("40010100 400200 40050400000064 c010080002fde700000001")
    return update(bytes([0x80, 14, len(reach)]) + reach + others)


def connect(source, port):
    """A session in AS 65000 with a hold time of 0, which needs no further KEEPALIVEs."""
    link = socket.create_connection(("127.0.0.1", port), timeout=10, source_address=(source, 0))
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    link.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
    router_id = bytes([198, 19, 255, socket.inet_aton(source)[3]])
    capabilities = bytes.fromhex("0e 020c 010400020080 41040000fde8")
    end_of_rib = update(bytes([0x80, 15, len(VPNV6)]) + VPNV6)
    link.sendall(message(OPEN, struct.pack("!BHH", 4, 65000, 0) + router_id + capabilities) + message(KEEPALIVE) + end_of_rib)
    return link


def probe(port, stop):
    """Sends routes at a steady rate, whether or not the last has come. Returns when each was sent, and what it took."""
    sent, arrived, unread = [], {}, b""
    with connect(SENDER, port) as sender, connect(RECEIVER, port) as receiver:
        due = time.time()
        while not stop.is_set() or len(arrived) < len(sent) and time.time() < due + 10:
            if not stop.is_set() and time.time() >= due:
                route = announcement(len(sent))
                sent.append(time.time())
                sender.sendall(route)
                due = sent[-1] + INTERVAL
            if select.select([receiver], [], [], INTERVAL if stop.is_set() else max(0, due - time.time()))[0]:
                data, ancillary, _, _ = receiver.recvmsg(65536, 64)
                if not data:
                    break
                # The kernel's time of arrival leaves out how long this process waited for a core.
                whole, nanoseconds = struct.unpack("ll", ancillary[0][2]) if ancillary else (time.time(), 0)
                unread += data
                while found := ROUTE.search(unread):
                    arrived.setdefault(int.from_bytes(found[1], "big"), whole + nanoseconds / 1e9)
                    unread = unread[found.end() :]
    if len(arrived) < len(sent):
        raise harness.RunFailed(f"{len(sent) - len(arrived):,} of the probe's {len(sent):,} routes did not arrive")
    return [(start, arrived[number] - start) for number, start in enumerate(sent)]


@contextlib.contextmanager
def probing(port):
    """Yields a list, which afterwards holds the probe's samples."""
    samples, stop = [], Event()
    with ThreadPoolExecutor() as pool:
        running = pool.submit(probe, port, stop)
        try:
            yield samples
        finally:
            stop.set()
        try:
            samples += running.result()
        except OSError as error:
            raise harness.RunFailed(f"the probe: {error}") from error


def figures(samples, start, length):
    """The number, p50, p99 and maximum of the samples that were sent in a span of time."""
    times = sorted(taken for sent, taken in samples if start <= sent <= start + length)
    if not times:
        raise harness.RunFailed("the workload is too small to time a route during its load")
    return len(times), times[len(times) // 2], times[len(times) * 99 // 100], times[-1]


def latency(session):
    loading, idle = [], []
    for _ in range(session.args.runs):
        with session.reflector("--workload paced", edit=lambda text: text + NEIGHBORS) as (_, load):
            port = int(load[load.index("--reflector") + 1].rpartition(":")[2])
            with contextlib.ExitStack() as pes, probing(port) as samples:
                report = pes.enter_context(harness.kept([*load, "--scenario"], session.args.timeout))
                reported = time.time()
                time.sleep(IDLE_SECONDS)
        length = report["measurements"]["load"]["seconds"]
        loading.append(figures(samples, reported - QUIET - length, length))
        idle.append(figures(samples, reported, IDLE_SECONDS))
    for name, runs, most in [("while paced PEs take their first tables", loading, 5), ("at the idle reflector", idle, None)]:
        counts, p50, p99, longest = zip(*runs)
        figure = f"p50 {seconds(median(p50))}, p99 {harness.with_range(median(p99), min(p99), max(p99))}"
        figure += f", max {seconds(max(longest))}, of {sum(counts):,} routes"
        session.note(f"one route's way {name}: p99 in ms", figure, 1e3 * median(p99), most)
