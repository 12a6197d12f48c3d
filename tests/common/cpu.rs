//! What the scheduler knows of a [`Daemon`].

use std::fs;
use std::thread;
use std::time::{Duration, Instant};

use super::{Daemon, PATIENCE};

impl Daemon {
    /// The CPU time of its threads, to the nanosecond.
    pub fn cpu_time(&self) -> Duration {
        let on_cpu = |stat: &String| stat.split(' ').next().unwrap().parse::<u64>().unwrap();
        Duration::from_nanos(self.of_each_thread("schedstat").iter().map(on_cpu).sum())
    }

    /// Until it has done all that it can with what it was sent: no thread wants a core, and none has used much of one
    /// for longer than any delay that the engine puts on its output.
    #[track_caller]
    pub fn wait_idle(&self) {
        const SPAN: Duration = Duration::from_millis(100);
        let start = Instant::now();
        loop {
            let before = self.cpu_time();
            thread::sleep(SPAN);
            let is_runnable = self.of_each_thread("stat").iter().any(|stat| stat.contains(") R "));
            if !is_runnable && self.cpu_time().saturating_sub(before) < SPAN / 50 {
                return;
            }
            assert!(start.elapsed() < 5 * PATIENCE, "the daemon stays busy");
        }
    }

    fn of_each_thread(&self, file: &str) -> Vec<String> {
        let threads = fs::read_dir(format!("/proc/{}/task", self.pid())).expect("the daemon runs");
        // A thread may end meanwhile.
        threads.filter_map(|thread| fs::read_to_string(thread.ok()?.path().join(file)).ok()).collect()
    }
}
