"""The measures of `vpnrr upgrade` for perf/targets: what one costs, and many under chaos."""

import itertools
import json
import re
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import median

import harness
from harness import megabytes, seconds

UPGRADES_IN_A_RUN = 3
SAMPLE_SECONDS = 0.005
CHAOS_PERIOD_SECONDS = 10
# The first is that of the start.
CHAOS_SHARDS = [2, 4, 1, 3]


def run_upgrade(session, process):
    """Returns the answer of `vpnrr upgrade`."""
    command = [session.vpnrr, "upgrade", "--json", "--socket", harness.control_socket(process)]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=session.args.timeout)
    except subprocess.TimeoutExpired:
        raise harness.TimedOut(f"an upgrade took over {session.args.timeout} s") from None
    if done.returncode:
        raise harness.RunFailed(f"an upgrade failed: {done.stderr.strip()}")
    return json.loads(done.stdout)


def watched_upgrade(session, process):
    """One upgrade, with the memory before and during it, and the time for which the shards work after it."""
    old = harness.holder(process)
    before, peak, new = harness.rss(old), 0, []
    with ThreadPoolExecutor(1) as pool:
        upgrading = pool.submit(run_upgrade, session, process)
        while not upgrading.done():
            new = new or harness.descendants(old)
            peak = max(peak, sum(map(harness.rss, [old, *new])))
            time.sleep(SAMPLE_SECONDS)
    answer, answered = upgrading.result(), time.perf_counter()
    while harness.holder(process) != answer["pid"]:
        if time.perf_counter() - answered > session.args.timeout:
            raise harness.TimedOut("the old process does not end")
        time.sleep(SAMPLE_SECONDS)
    return {
        "paused-seconds": answer["paused-seconds"],
        "busy-seconds": harness.wait_until_quiet(process) - answered,
        "rss-before-bytes": before,
        "peak-rss-of-both-bytes": peak,
    }


def upgrade(session):
    reports = []
    for _ in range(session.args.runs):
        with session.reflector("--workload rtc-10m", each_neighbor="hold-time = 3\n") as (process, load):
            with harness.kept([*load, "--scenario"], session.args.timeout) as report:
                report["upgrades"] = [watched_upgrade(session, process) for _ in range(UPGRADES_IN_A_RUN)]
        reports.append(report)
        session.reports.append({"flags": session.args.flags, "settings": "", **report})
    upgrades = [each for report in reports for each in report["upgrades"]]
    loaded = median(report["measurements"]["load"]["seconds"] for report in reports)
    paused = median(max(each["paused-seconds"] for each in report["upgrades"]) for report in reports)
    session.ratio("upgrade at 10M routes: a run's longest pause against the load", paused, loaded, seconds, 2)
    sizes = [(each["peak-rss-of-both-bytes"], each["rss-before-bytes"]) for each in upgrades]
    worst = max(sizes, key=lambda size: size[0] / size[1])
    session.ratio("upgrade: both processes' peak memory against one's before", *worst, megabytes, 2.5)
    session.note("upgrade: the shards stay busy for", seconds(median(each["busy-seconds"] for each in upgrades)))
    figure = f"{len(upgrades)} upgrades, no session dropped"
    session.note("upgrade: UPDATEs that PEs were sent", figure, sum(report["kept"]["updates"] for report in reports), 0)
    session.note("upgrade: routes that PEs lack or should not have", "", sum(report["kept"]["inexact-routes"] for report in reports), 0)


def set_shards(process, count):
    """Replaces the file in one step, as chaos has it reloaded at any moment."""
    path = harness.control_socket(process).with_name("reflector.toml")
    draft = path.with_suffix(".new")
    draft.write_text(re.sub(r"^shards = \d+$", f"shards = {count}", path.read_text(), flags=re.MULTILINE))
    draft.replace(path)


def upgrade_until(stop, session, process):
    """Returns the pause of each upgrade."""
    pauses, due = [], time.monotonic()
    for count in itertools.islice(itertools.cycle(CHAOS_SHARDS), 1, None):
        due += CHAOS_PERIOD_SECONDS
        if stop.wait(due - time.monotonic()):
            return pauses
        set_shards(process, count)
        pauses.append(run_upgrade(session, process)["paused-seconds"])
        if len(harness.ask(process, "GET", "/v1/shards")) != count:
            raise harness.RunFailed(f"an upgrade did not bring {count} shards")


def chaos_with_upgrades(session):
    """Returns the report of the load, with the pause of each upgrade."""
    length, stop = session.args.chaos_seconds, threading.Event()
    flags, settings = f"--chaos {length}s --bfd 100ms", f"shards = {CHAOS_SHARDS[0]}\n"
    with session.reflector(flags, settings) as (process, load), ThreadPoolExecutor(1) as pool:
        upgrading = pool.submit(upgrade_until, stop, session, process)
        try:
            report = harness.run_load(load, length + session.args.timeout)
        finally:
            stop.set()
        report["paused-seconds"] = upgrading.result()
    if not report["paused-seconds"]:
        raise harness.RunFailed(f"the run ended before the first upgrade, which comes after {CHAOS_PERIOD_SECONDS} s")
    session.reports.append({"flags": [*flags.split(), *session.args.flags], "settings": settings, **report})
    return report
