"""The measures of route policy for perf/targets: what ten terms cost, and what a change of one does."""

import json
import random
import re
import socket
import struct
import time
from ipaddress import IPv4Address
from statistics import median

import harness
from harness import ask, megabytes, seconds, wait_until_quiet

FIRST_PE = IPv4Address("127.0.1.1")
OBSERVED_TARGET = bytes.fromhex("0002fde800000001")
COLOR = bytes.fromhex("030b0000")

# The first seven terms are judged for every route, and reject none, as the generator wants all its routes.
# The last three rewrite every route, in a way that it does not check.
REJECTS = [
    ('prefix-set = "listed"', "net ~ listed"),
    ('community = "65000:666"', "(65000, 666) ~ bgp_community"),
    ('rd = "65001:1"', "net.rd = 65001:1"),
    ('as-path = "_6450[0-9]_"', "bgp_path ~ [= * 64500..64509 * =]"),
    ('as-path-length = "ge 50"', "bgp_path.len >= 50"),
    ('large-community = "65000:0:*"', "bgp_large_community ~ [(65000, 0, *)]"),
    ('next-hop = "192.0.2.0/24"', "bgp_next_hop ~ 192.0.2.0/24"),
]
# By direction: the RTs that gain a colour, and a number for the colour, the community and LOCAL_PREF.
MARKS = {"import": ((1, 1000), 200), "export": ((501, 1500), 300)}


def listed_prefixes():
    """They lie among the workloads' /24s, so that no lookup ends early."""
    blocks = random.Random(1).sample(range(1 << 20), 10_000)
    return [f"{IPv4Address((10 << 24) + (block << 4))}/28" for block in blocks]


def with_vpnrr_terms(config):
    text = config.replace("[[neighbor]]\n", '[[neighbor]]\nimport = ["import"]\nexport = ["export"]\n')
    text += f"[prefix-set]\nlisted = {json.dumps(listed_prefixes())}\n"
    for name, ((first, last), mark) in MARKS.items():
        terms = [f'match = {{ {condition} }}\nthen = "reject"' for condition, _ in REJECTS] + [
            f'match = {{ route-target = "65000:{first}-{last}" }}\nset = {{ add-color = {mark} }}',
            f'match = {{ origin = "igp" }}\nset = {{ add-community = "65000:{mark}" }}',
            f'match = {{ med = "ge 0" }}\nset = {{ local-pref = {mark} }}',
        ]
        text += "".join(f"[[policy.{name}]]\n{term}\n" for term in terms)
    return text


def with_bird_terms(config):
    text = f"define listed = [{', '.join(listed_prefixes())}];\n"
    for name, ((first, last), mark) in MARKS.items():
        terms = [f"if {condition} then return false;" for _, condition in REJECTS] + [
            f"if bgp_ext_community ~ [(rt, 65000, {first}..{last})] then bgp_ext_community.add((generic, 0x030b0000, {mark}));",
            f"if bgp_origin = ORIGIN_IGP then bgp_community.add((65000, {mark}));",
            f"if bgp_med >= 0 then bgp_local_pref = {mark};",
        ]
        text += f"function {name}_terms() {{ {' '.join(terms)} return true; }}\n"
    config = re.sub(r"(export where bgp_ext_community ~ \[.*?\]);", r"\1 && export_terms();", config)
    return text + config.replace("import all; export all;", "import where import_terms(); export where export_terms();")


def policy(session):
    if not harness.which("bird"):
        raise harness.RunFailed("bird is missing: apt install bird2")
    for workload in ("rtc", "full"):
        pairs = [[load_with(session, "vpnrr", workload, edit) for edit in (str, with_vpnrr_terms)] for _ in range(session.args.runs)]
        # BIRD takes half a minute, and so runs once.
        theirs = load_with(session, "bird", workload, with_bird_terms)["seconds"]
        plain, ours = (median(step["seconds"] for step in steps) for steps in zip(*pairs))
        session.ratio(f"{workload}: ten terms in and out against none", ours, plain, seconds, 1.5)
        session.ratio(f"{workload}, ten terms: BIRD's time against ours", theirs, ours, seconds, least=10)
        plain, ours = (median(step["reflector-peak-rss-bytes"] for step in steps) for steps in zip(*pairs))
        session.ratio(f"{workload}: peak memory with ten terms against none", ours, plain, megabytes)


def load_with(session, daemon, workload, edit):
    with harness.reflector(session.vpnrr, daemon, ["--workload", workload, *session.args.flags], edit=edit) as (_, command):
        return harness.run_load([*command, "--scenario"], session.args.timeout)["measurements"]["load"]


def message(kind, body=b""):
    return b"\xff" * 16 + struct.pack("!HB", 19 + len(body), kind) + body


class Observer:
    """A further PE with a hold time of zero, which imports the first VPN."""

    def __init__(self, load, address, timeout):
        host, port = load[load.index("--reflector") + 1].split(":")
        self.connection = socket.create_connection((host, port), timeout, (str(address), 0))
        self.input = self.connection.makefile("rb")
        capabilities = bytes.fromhex("010400010080 010400010084 41040000fde8")
        header = struct.pack("!BHH4sBBB", 4, 65000, 0, address.packed, 2 + len(capabilities), 2, len(capabilities))
        self.connection.sendall(message(1, header + capabilities) + message(4))
        reach = bytes.fromhex("000184 04") + address.packed + bytes.fromhex("00 60 0000fde8") + OBSERVED_TARGET
        membership = bytes.fromhex("40010100 400200 40050400000064 800e") + bytes([len(reach)]) + reach
        for attributes in (membership, bytes.fromhex("800f03000184")):
            self.connection.sendall(message(2, struct.pack("!HH", 0, len(attributes)) + attributes))

    def next_body(self):
        header = self.input.read(19)
        if len(header) < 19:
            raise harness.RunFailed("the observing PE lost its session")
        return self.input.read(struct.unpack("!H", header[16:18])[0] - 19)

    def count_first_table(self):
        """The UPDATEs with its routes."""
        count = 0
        while not (body := self.next_body()).endswith(bytes.fromhex("03000180")):
            count += COLOR in body and OBSERVED_TARGET in body
        return count

    def wait_for_color(self, color, updates):
        while updates:
            updates -= COLOR + struct.pack("!I", color) in self.next_body()


def rewrite_config(process, old, new):
    path = harness.control_socket(process).with_name("reflector.toml")
    path.write_text(path.read_text().replace(old, new))


def recoloring(session, flags, direction):
    """The time from a reload to the last recoloured route, and that of a reload that changes nothing."""
    term = 'policy.color = [{ match = { route-target = "65000:1" }, set = { color = 0 } }]\n'
    with session.reflector(flags, term, f'{direction} = ["color"]\n') as (process, load):
        with harness.kept([*load, "--scenario"], session.args.timeout) as report:
            observer = Observer(load, FIRST_PE + report["shape"]["pes"], session.args.timeout)
            updates, reading, changing = observer.count_first_table(), [], []
            for color in range(1, 32):
                start = time.perf_counter()
                ask(process, "POST", "/v1/reload")
                reading.append(time.perf_counter() - start)
                rewrite_config(process, f"color = {color - 1} ", f"color = {color} ")
                start = time.perf_counter()
                ask(process, "POST", "/v1/reload")
                observer.wait_for_color(color, updates)
                changing.append(time.perf_counter() - start)
    if not updates:
        raise harness.RunFailed("the observing PE was sent no route")
    return median(changing), median(reading)


def policy_change(session):
    # As many PEs at either size, since a reload has work for each neighbour.
    sizes = ["--workload rtc --pes 1000", "--workload rtc-10m"]
    for direction in ("import", "export"):
        runs = [[recoloring(session, flags, direction) for flags in sizes] for _ in range(session.args.runs)]
        small, large = ([median(times) for times in zip(*size)] for size in zip(*runs))
        name = f"one RT's colour on {direction}, 10M against 1M routes"
        session.ratio(f"{name}: beyond reading the file", large[0] - large[1], small[0] - small[1], seconds, 2)
        session.ratio(f"{name}: all of the reload", large[0], small[0], seconds)
        change_every_route(session, direction)


def change_every_route(session, direction):
    term = 'policy.mark = [{ set = { add-community = "65000:1" } }]\n'
    with session.reflector("--workload rtc-10m", term, f'hold-time = 3\n{direction} = ["mark"]\n') as (process, load):
        with harness.kept([*load, "--scenario"], session.args.timeout) as report:
            rewrite_config(process, "65000:1", "65000:2")
            start = time.perf_counter()
            changed = sum(it["changed"]["count"] for it in ask(process, "GET", "/v1/reload/preview")["neighbors"])
            previewed = time.perf_counter()
            ask(process, "POST", "/v1/reload")
            ended = wait_until_quiet(process)
            sessions = ask(process, "GET", "/v1/summary")["established"]
    figure = f"{changed:,} deliveries, previewed in {seconds(previewed - start)} and sent in {seconds(ended - previewed)}"
    name = f"every one of 10M routes changed on {direction} under a 3 s hold time: sessions lost"
    session.note(name, figure, report["shape"]["pes"] - sessions, 0)
