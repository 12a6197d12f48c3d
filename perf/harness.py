"""Starts a reflector on loopback and runs `vpnrr load` against it. Shared by the scripts beside it."""

import argparse
import contextlib
import json
import os
import platform
import pwd
import re
import resource
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from http.client import HTTPConnection
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# These have no VPNs to count, and no scenarios.
INTERNET_WORKLOADS = ["internet", "unicast"]
LONG_WORKLOADS = ["paced", "rtc-10m", "rtc-100m", "fabric", "srv6", "rt-sets"]
WORKLOADS = ["rtc", "full", "unique", "one-rd", "wide", *INTERNET_WORKLOADS, *LONG_WORKLOADS]
# The program and the Debian package of each other reflector. Two are called bgpd, and so go by their paths.
OTHERS = {
    "bird": ("bird", "bird2"),
    "gobgp": ("gobgpd", "gobgpd"),
    "frr": ("/usr/lib/frr/bgpd", "frr"),
    "openbgpd": ("/usr/sbin/bgpd", "openbgpd"),
}
DAEMONS = ["vpnrr", "relay", *OTHERS]


class RunFailed(Exception):
    pass


class TimedOut(RunFailed):
    pass


def which(program):
    places = [os.environ.get("PATH", ""), "/usr/sbin", str(Path.home() / ".cargo/bin")]
    return shutil.which(program, path=os.pathsep.join(places))


def require(program, advice):
    return which(program) or sys.exit(f"{program} is missing: {advice}")


def program_path(name):
    """Absolute, since reflectors run in directories of their own."""
    return str(Path(shutil.which(name) or sys.exit(f"{name} is not a program")).resolve())


def say(text):
    print(text, file=sys.stderr, flush=True)


def positive(text):
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def names(known):
    """An argument type for a list of known names, separated by commas."""

    def name_list(text):
        chosen = list(dict.fromkeys(name for name in text.lower().split(",") if name))
        unknown = [name for name in chosen if name not in known]
        if unknown or not chosen:
            sys.exit(f"{text!r} is not a list of these: {', '.join(known)}")
        return chosen

    return name_list


def add_common_arguments(parser):
    parser.add_argument("--vpnrr", metavar="PATH", help="the binary to use (default: build one)")
    parser.add_argument("--output", type=Path, default=ROOT / "perf/results", help="the directory for the results")
    parser.add_argument("--timeout", type=positive, default=300, metavar="SECONDS", help="for each run (default: 300)")
    parser.add_argument("flags", nargs="*", help="after --, further flags for vpnrr load")


def prepare(args, profile="release"):
    """Makes the output directory, and returns the path of the vpnrr binary."""
    # A terminated script must still stop the daemons that it started.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    signal.signal(signal.SIGINT, lambda *_: sys.exit(130))
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 65536), hard))
    args.output.mkdir(parents=True, exist_ok=True)
    if args.vpnrr:
        return program_path(args.vpnrr)
    cargo = require("cargo", "install Rust from https://rustup.rs")
    build = [cargo, "build", "--profile", profile, "--bin", "vpnrr", "--message-format", "json-render-diagnostics"]
    built = subprocess.run(build, cwd=ROOT, stdout=subprocess.PIPE, text=True)
    if built.returncode:
        sys.exit("the build failed")
    return [path for line in built.stdout.splitlines() if (path := json.loads(line).get("executable"))][-1]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def running(command, **options):
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def fitted(flags):
    """Leaves out --vpns and --sites for a workload that has neither, so that one set of flags shrinks all workloads."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    for flag in ("--workload", "--vpns", "--sites"):
        parser.add_argument(flag)
    known, others = parser.parse_known_args(flags)
    return ["--workload", known.workload, *others] if known.workload in INTERNET_WORKLOADS else flags


@contextlib.contextmanager
def reflector(vpnrr, daemon, flags, settings="", each_neighbor="", program=None, edit=str, under=()):
    """Runs a fresh reflector, and yields its process and the `vpnrr load` command for it.

    `settings` goes at the top of vpnrr's configuration file, and `each_neighbor` into each of its neighbours.
    `program` is another binary to run as the reflector, and `edit` rewrites the text of any reflector's file.
    `under` is a command that runs the reflector in its own process, as valgrind does.
    """
    port = free_port()
    load = [vpnrr, "load", "--reflector", f"127.0.0.1:{port}", *fitted(flags)]
    with started(daemon, port, load, settings, each_neighbor, program, edit, under) as process:
        yield process, [*load, "--json", "--pid", str(process.pid)]


@contextlib.contextmanager
def pair(vpnrr, flags, each_neighbor=""):
    """Runs a fresh redundant pair of vpnrr, and yields the `vpnrr load` command for it."""
    ports = set()
    while len(ports) < 2:
        ports.add(free_port())
    one, two = ports
    load = [vpnrr, "load", "--reflector", f"127.0.0.1:{one}", "--reflector", f"127.0.0.1:{two}", *flags]
    with (
        started("vpnrr", one, [*load, "--member", "1"], each_neighbor=each_neighbor) as first,
        started("vpnrr", two, [*load, "--member", "2"], each_neighbor=each_neighbor) as second,
    ):
        yield [*load, "--json", "--pid", str(first.pid), "--pid", str(second.pid)]


@contextlib.contextmanager
def started(daemon, port, load, settings="", each_neighbor="", program=None, edit=str, under=()):
    """Yields the process of a reflector that listens, with the configuration that the command `load` prints."""
    with tempfile.TemporaryDirectory(prefix="vpnrr-perf-") as directory:
        config, log = Path(directory, "reflector.toml"), Path(directory, "log")
        if daemon != "relay":
            printed = subprocess.run([*load, "--print-config", daemon], capture_output=True, text=True)
            if printed.returncode:
                raise RunFailed(printed.stderr.strip())
            config.write_text(edit(settings + printed.stdout.replace("[[neighbor]]\n", "[[neighbor]]\n" + each_neighbor)))
        program = program or (which(OTHERS[daemon][0]) if daemon in OTHERS else load[0])
        command = {
            "vpnrr": [program, "run", "--config", config],
            "relay": [*load, "--relay"],
            "bird": [program, "-f", "-c", config, "-s", "bird.sock"],
            "gobgp": [program, "-f", config, "--api-hosts", f"127.0.0.1:{free_port()}", "--pprof-disable", "-l", "warn"],
            "frr": [program, "-Z", "-S", "-l", "127.0.0.1", "-p", str(port), "-P", "0", "-f", config]
            + ["-i", f"{directory}/pid", "--vty_socket", directory],
            "openbgpd": [program, "-d", "-f", config],
        }[daemon]
        if daemon == "openbgpd":
            # Its engines chroot to this empty directory, which otherwise its systemd unit makes.
            Path(pwd.getpwnam("_openbgpd").pw_dir).mkdir(exist_ok=True)
        with log.open("w") as output, running([*under, *command], cwd=directory, stdout=output, stderr=output) as process:
            try:
                wait_until_listening(process, port)
                with kept_awake(f"{directory}/bird.sock") if daemon == "bird" else contextlib.nullcontext():
                    yield process
            except RunFailed as failure:
                if process.poll():
                    ending = log.read_text(errors="replace")[-1000:].strip()
                    raise RunFailed(f"{daemon} ended with status {process.returncode}: {ending}") from failure
                raise
            finally:
                # Those of upgrades, and OpenBGPD's engines, would outlive the first for a moment, and disturb the next run.
                for pid in descendants(process.pid):
                    with contextlib.suppress(ProcessLookupError):
                        os.kill(pid, signal.SIGKILL)


@contextlib.contextmanager
def kept_awake(path):
    """BIRD 2.0 can sleep for 3 s with work left to do. An empty command every 20 ms keeps that out of its times."""
    stop = threading.Event()

    def poke():
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as connection:
            connection.connect(path)
            while connection.recv(4096) and not stop.wait(0.02):
                connection.sendall(b"\n")

    threading.Thread(target=poke, daemon=True).start()
    try:
        yield
    finally:
        stop.set()


def wait_until_listening(process, port):
    deadline = time.monotonic() + 60
    while f":{port:04X} 00000000:0000 0A" not in Path("/proc/net/tcp").read_text():
        if process.poll() is not None or time.monotonic() > deadline:
            raise RunFailed("the reflector did not start")
        time.sleep(0.01)


def run_load(command, timeout):
    """Returns the report of `vpnrr load`, with its measurements by name."""
    try:
        done = subprocess.run([*command, "--timeout", f"{timeout}s"], capture_output=True, text=True, timeout=timeout)
    except subprocess.TimeoutExpired:
        raise TimedOut(f"over {timeout} s") from None
    if done.returncode:
        raise RunFailed(done.stderr.strip() or f"vpnrr load ended with status {done.returncode}")
    return parse_report(done.stdout)


def parse_report(text):
    report = json.loads(text)
    report["measurements"] = {step["name"]: step for step in report["measurements"]}
    return report


@contextlib.contextmanager
def kept(command, timeout):
    """Yields the report of `vpnrr load` while its PEs stay up. Fails afterwards if one lost its session or a route.

    Afterwards the report also has `kept`, with what the PEs were sent meanwhile. `timeout` is for the report.
    """
    command = [*command, "--keep", "--timeout", f"{timeout}s"]
    with running(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as load:
        if not select.select([load.stdout], [], [], timeout)[0]:
            raise TimedOut(f"over {timeout} s")
        text = ""
        while not text.endswith("\n}\n") and (line := load.stdout.readline()):
            text += line
        if text and not (report := parse_report(text))["error"]:
            yield report
            load.terminate()
        ending, complaint = (output.strip() for output in load.communicate())
        if load.returncode:
            raise RunFailed(complaint or f"vpnrr load ended with status {load.returncode}")
        report["kept"] = json.loads(ending)


def control_socket(process):
    return Path(f"/proc/{process.pid}/cwd").resolve() / "vpnrr.sock"


def ask(process, method, path):
    connection = HTTPConnection("localhost")
    connection.sock = socket.socket(socket.AF_UNIX)
    try:
        connection.sock.connect(str(control_socket(process)))
        connection.request(method, path)
        response = connection.getresponse()
        answer = json.loads(response.read())
    finally:
        connection.close()
    if response.status != 200:
        raise RunFailed(answer["error"])
    return answer


def descendants(first):
    """Their process ids, parents before children."""
    children = {}
    for name in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(OSError):
            parent = int(Path(f"/proc/{name}/stat").read_bytes().rpartition(b") ")[2].split()[1])
            children.setdefault(parent, []).append(int(name))
    found = [first]
    for pid in found:
        found += children.pop(pid, [])
    return found[1:]


def last_argument(pid):
    """Empty for a process that is ending, or turning into the keeper."""
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/cmdline").read_bytes().rstrip(b"\0").rpartition(b"\0")[2]
    return b""


def holder(process):
    """The id of the process that has the routes. After an upgrade, the one that was started is only its keeper."""
    if last_argument(process.pid) not in (b"--keep", b""):
        return process.pid
    for pid in descendants(process.pid):
        if last_argument(pid) == b"--take-over":
            return pid
    raise RunFailed("the reflector has ended")


def rss(pid):
    """Nothing for a process that has ended."""
    with contextlib.suppress(OSError):
        return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * resource.getpagesize()
    return 0


def high_water(pid):
    return int(field(f"/proc/{pid}/status", "VmHWM").split()[0]) * 1024


def peak_rss(process):
    return high_water(holder(process))


def cpu_seconds(pid):
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def thread_seconds(process):
    """The CPU time of the threads of each name."""
    times = Counter()
    for thread in Path(f"/proc/{holder(process)}/task").iterdir():
        times[(thread / "comm").read_text().strip()] += int((thread / "schedstat").read_text().split()[0]) / 1e9
    return times


def wait_until_quiet(process):
    """Returns when the shards last worked, once they have rested for longer than the hold time."""
    busy, since = 0, time.perf_counter()
    while time.perf_counter() - since < 4:
        time.sleep(0.05)
        now = sum(cpu for name, cpu in thread_seconds(process).items() if name.startswith("shard-"))
        if now > busy + 0.005:
            since = time.perf_counter()
        busy = now
    return since


def field(path, key):
    found = re.search(rf"^{key}\s*:\s*(.*)$", Path(path).read_text(), re.MULTILINE)
    return found and found.group(1)


def measure(vpnrr, daemon, flags, scenarios, timeout, settings="", program=None):
    """One load, and scenarios on it, at a fresh reflector. Without a list of scenarios, the flags decide."""
    if daemon == "openbgpd":
        report = measure_processes(vpnrr, daemon, flags, [], timeout)
        if scenarios:
            steps = measure_processes(vpnrr, daemon, flags, scenarios, timeout)
            return steps | {"measurements": steps["measurements"] | report["measurements"]}
        return report
    with reflector(vpnrr, daemon, flags, settings, program=program) as (_, load):
        return run_load(load if scenarios is None else [*load, "--scenario", *scenarios], timeout)


def measure_processes(vpnrr, daemon, flags, scenarios, timeout):
    """For a reflector of several processes, of which `vpnrr load` would watch only one.

    Their sums are read before the PEs leave. They cover the whole run, so with scenarios no step has a CPU time.
    """
    with reflector(vpnrr, daemon, flags) as (process, load):
        pids = [process.pid, *descendants(process.pid)]
        before = sum(map(cpu_seconds, pids))
        with kept([*load, "--scenario", *scenarios], timeout) as report:
            figures = {
                "reflector-cpu-seconds": None if scenarios else sum(map(cpu_seconds, pids)) - before,
                "reflector-rss-bytes": sum(map(rss, pids)),
                "reflector-peak-rss-bytes": sum(map(high_water, pids)),
            }
    for step in report["measurements"].values():
        step.update(figures)
    return report


def output_of(command):
    with contextlib.suppress(OSError):
        done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        return done.stdout.partition("\n")[0].strip() if done.returncode == 0 else None


def environment(vpnrr, daemons):
    """The versions and the hardware."""
    flags = {name: "-V" if name == "openbgpd" else "--version" for name in daemons if name in OTHERS}
    versions = {name: output_of([which(OTHERS[name][0]), flag]) for name, flag in flags.items()}
    return {
        "versions": {"vpnrr": output_of([vpnrr, "--version"]), **versions},
        "commit": output_of(["git", "describe", "--always", "--dirty"]),
        "cpu": field("/proc/cpuinfo", "model name") or platform.machine(),
        "cores": len(os.sched_getaffinity(0)),
        "memory-bytes": int(field("/proc/meminfo", "MemTotal").split()[0]) * 1024,
        "kernel": platform.release(),
        "load-average": os.getloadavg()[0],
    }


def describe(env):
    versions = ", ".join(filter(None, env["versions"].values()))
    return f"{versions}; {env['cores']} cores of {env['cpu']}, {env['memory-bytes'] / 1e9:.0f} GB, Linux {env['kernel']}"


def seconds(value):
    if value < 0.001:
        return f"{value * 1e6:.0f} µs"
    return f"{value * 1e3:.3g} ms" if value < 0.9995 else f"{value:.3g} s" if value < 100 else f"{value:.0f} s"


def with_range(middle, least, most):
    return f"{seconds(middle)} ({seconds(least)} to {seconds(most)})"


def megabytes(value):
    return f"{value / 1e6:,.0f} MB"


def markdown(header, rows):
    widths = [max(len(row[column]) for row in [header, *rows]) for column in range(len(header))]
    lines = [header, ["-" * width for width in widths], *rows]
    return "".join("| " + " | ".join(map(str.ljust, line, widths)) + " |\n" for line in lines)
