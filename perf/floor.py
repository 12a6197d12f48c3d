"""The measures of perf/targets that hold vpnrr against the relay, and its memory against the size of the table."""

import resource
from statistics import median

import comparison
import harness
from harness import megabytes, seconds

# The most that a load may take, in times of the relay.
AGAINST_RELAY = {"rtc": 1.4, "full": 1.2, "unique": 1.4, "one-rd": 1.8}
# The most octets of peak RSS for each path.
OCTETS = {"rtc-10m": 51, "unique": 110, "srv6": 140, "fabric": 160, "rt-sets": 300, "internet": 56}
PAIRS = 7


def with_range(times):
    return harness.with_range(median(times), min(times), max(times))


def floor(session):
    runs = max(session.args.runs, PAIRS)
    for workload, most in AGAINST_RELAY.items():
        daemons = ["vpnrr", "relay"]
        results = comparison.compare(session.vpnrr, workload, daemons, [], session.args.flags, runs, session.args.timeout)
        for daemon, result in results.items():
            if result["error"]:
                raise harness.RunFailed(f"{daemon}: {result['error']}")
        ours, relay = ([report["measurements"]["load"]["seconds"] for report in it["runs"]] for it in results.values())
        figure = f"{with_range(ours)} against {with_range(relay)}"
        session.note(f"{workload}: our time against the relay's", figure, median(ours) / median(relay), most)


def paths(runs):
    report = runs.reports[0]
    return report["routes"] * report["shape"]["paths"]


def memory(session):
    for workload, most in OCTETS.items():
        (runs,) = session.run([(f"--workload {workload}", [], "")])
        peak = runs.get("load", "reflector-peak-rss-bytes")
        session.note(f"{workload}: octets for a path", megabytes(peak), peak / paths(runs), most)


def many_paths(session):
    both = session.run([(f"--workload {workload}", [], "") for workload in ("internet", "one-rd")])
    costs = [runs.get("load", "reflector-cpu-seconds") / paths(runs) for runs in both]
    session.ratio("internet against one-rd: CPU for a path", *costs, lambda cost: f"{cost * 1e9:.0f} ns", 1.3)


def loss(session):
    for workload in ("fabric", "one-rd"):
        (runs,) = session.run([(f"--workload {workload} --repeat 1", ["pe-down"], "")])
        costs = [runs.get(step, "reflector-cpu-seconds") for step in ("pe-down", "load")]
        session.ratio(f"{workload}: CPU for the loss of its PE against that for its load", *costs, seconds, 0.5)


def rtc_100m(session):
    names = ("rtc", "rtc-10m", "rtc-100m")
    # With as many routes in a VPN as rtc-100m has, so that a join is the same work.
    cases = [(f"--workload {name} --repeat 15", ["join"], "") for name in names]
    cases[0] = ("--workload rtc --vpns 200 --routes 1000 --repeat 15", ["join"], "")
    small, large, huge = session.run(cases)
    session.ratio("100M against 10M routes: load", huge.get("load"), large.get("load"), seconds, 11)
    session.ratio("100M against 1M routes: join", huge.get("join"), small.get("join"), seconds, 1.5)
    peak = huge.get("load", "reflector-peak-rss-bytes")
    session.note("100M routes: octets for a path", megabytes(peak), peak / paths(huge))


def crowd(session):
    """The load fails if a session is lost."""
    # The generator has two sockets for each PE, and a few other files.
    pes = min(10000, resource.getrlimit(resource.RLIMIT_NOFILE)[1] // 2 - 8)
    flags = ["--pes", str(pes), "--vpns", "20000", "--routes", "10", "--handshakes", str(2 * pes), *session.args.flags]
    with harness.pair(session.vpnrr, flags, "hold-time = 9\n") as load:
        report = harness.run_load([*load, "--scenario"], session.args.timeout)
    session.reports.append({"flags": flags, "settings": "", **report})
    figure = f"{report['routes']:,} routes in {seconds(report['measurements']['load']['seconds'])}, no session lost"
    name = f"{report['shape']['pes']:,} PEs on a pair, with hold times of 9 s"
    session.note(name, figure)
    session.note(f"{name}: seconds until all are connected", "", report["connect-seconds"], 1)


def history(session):
    """What the history costs, in a first table and in changes."""
    for workload, step in [("rtc", "load"), ("unique", "load"), ("rtc", "flap"), ("unique", "flap"), ("one-rd", "pe-down")]:
        scenarios = [] if step == "load" else [step]
        cases = [(f"--workload {workload} --repeat 1", scenarios, settings) for settings in ("", "max-history = 0\n")]
        on, off = session.run(cases, runs=max(session.args.runs, PAIRS))
        session.ratio(f"{workload}, {step}: time with the history against without", on.get(step), off.get(step), seconds, 1.05)
