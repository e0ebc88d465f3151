//! `blitzkv import` between servers of our own. `client-tests/run` has it with peers and proxies.

mod following;
mod links;
mod refusals;

use std::fs;
use std::process::{Child, Command};

use blitzkv_client_tests::{Server, Signal, server_program, wait_until};
use rustix::process::{Pid, kill_process};
use tempfile::NamedTempFile;

struct Import {
    child: Child,
    log: NamedTempFile,
}

fn url(port: u16) -> String {
    format!("redis://127.0.0.1:{port}")
}

impl Import {
    fn spawn(arguments: &[String], environment: &[(&str, &str)]) -> Self {
        let log = NamedTempFile::new().unwrap();
        let output = log.as_file().try_clone().unwrap();
        let child = Command::new(server_program())
            .arg("import")
            .args(arguments)
            .env_remove("REDISCLI_AUTH")
            .env_remove("BLITZKV_PASSWORD")
            .envs(environment.iter().copied())
            .stdout(output.try_clone().unwrap())
            .stderr(output)
            .spawn();
        let child = child.unwrap();
        Self { child, log }
    }

    fn start(sources: &[&Server], target_port: u16, flags: &[&str]) -> Self {
        let mut arguments: Vec<_> = sources.iter().map(|it| url(it.port())).collect();
        arguments.extend(["--to".into(), url(target_port)]);
        arguments.extend(flags.iter().map(|&flag| flag.into()));
        Self::spawn(&arguments, &[])
    }

    /// Returns once it has caught up with every source. It verifies when it is stopped.
    fn follow(sources: &[&Server], target_port: u16) -> Self {
        let mut import = Self::start(sources, target_port, &["--verify"]);
        import.wait_for("caught up", sources.len());
        import
    }

    fn log(&self) -> String {
        fs::read_to_string(self.log.path()).unwrap()
    }

    #[track_caller]
    fn wait_for(&mut self, text: &str, times: usize) {
        wait_until(&format!("the import says {text}"), || {
            let has_ended = self.child.try_wait().unwrap().is_some();
            let has_said = self.log().matches(text).count() >= times;
            assert!(has_said || !has_ended, "it ended without saying {text}");
            has_said
        });
    }

    fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Holds the import still meanwhile.
    fn miss(&self, work: impl FnOnce()) {
        self.signal(Signal::STOP);
        work();
        self.signal(Signal::CONT);
    }

    #[track_caller]
    fn ends(mut self, succeeds: bool, text: &str) -> String {
        wait_until("the import ends", || {
            self.child.try_wait().unwrap().is_some()
        });
        assert_eq!(self.child.wait().unwrap().success(), succeeds);
        assert!(self.log().contains(text), "it did not say {text}");
        self.log()
    }

    #[track_caller]
    fn stop(self) -> String {
        self.signal(Signal::INT);
        self.ends(true, "all are equal")
    }
}

impl Drop for Import {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("--- output of the import\n{}", self.log());
        }
    }
}

fn servers<const N: usize>() -> [Server; N] {
    std::array::from_fn(|_| Server::start(&[]))
}

fn library(name: &str, result: u8) -> [String; 4] {
    let function = format!("redis.register_function('{name}', function() return {result} end)");
    let code = format!("#!lua name={name}\n{function}");
    ["FUNCTION", "LOAD", "REPLACE", &code].map(Into::into)
}
