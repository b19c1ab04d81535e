//! The CPU time and memory of the processes that have regions.

use crate::totals::Totals;
use std::collections::HashMap;
use std::os::unix::fs::MetadataExt;
use std::time::Duration;
use sysinfo::{Pid, ProcessRefreshKind, ProcessesToUpdate, System};

pub struct Resources {
    /// A pid from another namespace would name some unrelated process here.
    pid_namespace: Option<u64>,
    /// The CPU time of each process at the last look.
    cpu: HashMap<Pid, Duration>,
}

impl Resources {
    pub fn new() -> Self {
        let pid_namespace = std::fs::metadata("/proc/self/ns/pid").ok().map(|file| file.ino());
        Self { pid_namespace, cpu: HashMap::new() }
    }

    /// Asks only about known pids, so that the cost does not grow with the rest of the host.
    pub fn measure(&mut self, totals: &mut Totals) {
        let mut members = HashMap::new();
        for member in totals.members.values_mut() {
            member.memory = None;
            if member.alive && Some(member.process.pid_namespace) == self.pid_namespace {
                members.insert(Pid::from_u32(member.process.pid), member);
            }
        }
        self.cpu.retain(|pid, _| members.contains_key(pid));
        if members.is_empty() {
            return;
        }
        let pids: Vec<Pid> = members.keys().copied().collect();
        let wanted = ProcessRefreshKind::nothing().without_tasks().with_cpu().with_memory();
        let Ok(mut system) = System::new() else { return };
        system.refresh_processes_specifics(ProcessesToUpdate::Some(&pids), true, wanted);

        for (pid, member) in members {
            let Some(process) = system.process(pid) else { continue };
            member.memory = Some(process.memory());
            let cpu = Duration::from_millis(process.accumulated_cpu_time());
            let first = if member.is_old { cpu } else { Duration::ZERO };
            let growth = cpu.saturating_sub(self.cpu.insert(pid, cpu).unwrap_or(first));
            totals.apps.entry(member.app.clone()).and_modify(|app| app.cpu += growth);
        }
    }
}
