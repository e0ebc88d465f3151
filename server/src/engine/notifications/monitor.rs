//! `MONITOR`: a line for each command, to the clients that asked.

use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;

use crate::engine::{Arguments, Client, ClientHandle, Condition, Modes, Server};

#[derive(Default)]
pub struct Monitors(Mutex<Vec<Arc<ClientHandle>>>);

impl Client {
    pub fn start_monitoring(&mut self, server: &Server) {
        self.modes.insert(Modes::MONITOR);
        let mut monitors = server.notifications.monitors.0.lock();
        monitors.push(self.handle.clone());
        server.conditions.set(Condition::MONITORED, true);
    }

    pub(in crate::engine) fn stop_monitoring(&mut self, server: &Server) {
        if self.modes.contains(Modes::MONITOR) {
            self.modes.remove(Modes::MONITOR);
            let mut monitors = server.notifications.monitors.0.lock();
            monitors.retain(|monitor| monitor.id != self.handle.id);
            server
                .conditions
                .set(Condition::MONITORED, !monitors.is_empty());
        }
    }

    /// Shows a command of this client's to the monitors.
    pub fn show_monitors(&self, server: &Server, arguments: Arguments) {
        let now = SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default();
        let (seconds, micros) = (now.as_secs(), now.subsec_micros());
        let source = if self.modes.contains(Modes::SCRIPT) {
            "lua"
        } else {
            &self.handle.address
        };
        let mut line = format!("+{seconds}.{micros:06} [{} {source}]", self.database).into_bytes();
        arguments
            .iter()
            .for_each(|word| push_quoted(&mut line, word));
        line.extend_from_slice(b"\r\n");
        server
            .notifications
            .monitors
            .0
            .lock()
            .iter()
            .for_each(|monitor| monitor.send(&line));
    }
}

fn push_quoted(line: &mut Vec<u8>, word: &[u8]) {
    line.extend_from_slice(b" \"");
    for &byte in word {
        match byte {
            b'\'' => line.push(byte),
            0x07 => line.extend_from_slice(b"\\a"),
            0x08 => line.extend_from_slice(b"\\b"),
            _ => line.extend(byte.escape_ascii()),
        }
    }
    line.push(b'"');
}
