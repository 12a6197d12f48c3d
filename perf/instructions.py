"""The measure of perf/targets that counts the reflector's instructions in user space, which noise changes little."""

import contextlib
import re
import signal
import subprocess
import time
from collections import Counter
from pathlib import Path

import harness

EVENT = "instructions:u"
CALLGRIND = ["valgrind", "--tool=callgrind", "--separate-threads=yes", "--fair-sched=yes"]
# The flags for a tenth of each workload, since callgrind is slow.
TENTH = {"rtc": "--vpns 200", "full": "--vpns 200", "unique": "--vpns 200", "one-rd": "--routes 100000"}


def has_counter():
    return bool(re.match(r"\d", harness.output_of(["perf", "stat", "-x,", "-e", EVENT, "true"]) or ""))


@contextlib.contextmanager
def by_perf(process):
    """Yields a function that gives the instructions so far of the threads of each name."""
    command = ["perf", "stat", "-x,", "-e", EVENT, "--per-thread", "-p", str(process.pid)]
    with harness.running(command, stderr=subprocess.PIPE, text=True) as perf:

        def read():
            perf.send_signal(signal.SIGINT)
            counts = Counter()
            for name, count in re.findall(r"^(.*)-\d+,(\d+),", perf.communicate()[1], re.MULTILINE):
                counts[name] += int(count)
            return counts

        # It does not say when it has attached.
        time.sleep(0.5)
        yield read


@contextlib.contextmanager
def by_callgrind(process):
    """The same. Callgrind numbers the threads in the order of their start, which is also that of /proc."""

    def read():
        subprocess.run(["callgrind_control", "--dump", str(process.pid)], capture_output=True)
        counts = Counter()
        for number, thread in enumerate(Path(f"/proc/{process.pid}/task").iterdir(), 1):
            for dump in Path(f"/proc/{process.pid}/cwd").glob(f"callgrind.out.{process.pid}.1-{number:02}"):
                counts[(thread / "comm").read_text().strip()] += int(harness.field(dump, "totals"))
        return counts

    yield read


def count(session, counter, flags, settings=""):
    """The instructions of a load by thread, and its deliveries. Those of a run with no routes are taken off."""
    counts = []
    for flag in ("--no-routes", "--scenario"):
        with session.reflector(flags, settings, under=CALLGRIND if counter is by_callgrind else ()) as (process, load):
            with counter(process) as read, harness.kept([*load, flag], session.args.timeout) as report:
                counts.append(read())
    if not all(counts):
        raise harness.RunFailed("no instructions were counted")
    return counts[1] - counts[0], report["measurements"]["load"]["deliveries"]


def instructions(session):
    counter = by_perf if has_counter() else by_callgrind
    if counter is by_callgrind and not harness.which("valgrind"):
        raise harness.RunFailed("perf stat counts no instructions here, and valgrind is missing: apt install valgrind")

    def case(workload):
        if counter is by_perf:
            return f"{workload}, by perf stat", f"--workload {workload}"
        return f"a tenth of {workload}, by callgrind", f"--workload {workload} {TENTH[workload]}"

    for name, flags in map(case, TENTH):
        counts, deliveries = count(session, counter, flags)
        shards = sum(each for thread, each in counts.items() if thread.startswith("shard-"))
        figure = f"{counts.total() / 1e6:,.0f}M for {deliveries:,} deliveries, {shards / counts.total():.0%} in shards"
        session.note(f"{name}: instructions for a delivery", figure, counts.total() / deliveries)
    name, flags = case("rtc")
    one, two = (count(session, counter, flags, f"shards = {shards}\nio-threads = 1\n")[0] for shards in (1, 2))
    for shard in ("shard-0", "shard-1"):
        measure = f"{name}: instructions of {shard} of two against a single shard's"
        session.ratio(measure, two[shard], one["shard-0"], lambda each: f"{each / 1e6:,.1f}M")
