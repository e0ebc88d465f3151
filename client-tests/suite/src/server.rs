//! Server processes.

use std::ffi::OsString;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{self, Child, ExitStatus, Stdio};
use std::{env, thread};

pub use rustix::process::Signal;
use rustix::process::{Pid, kill_process};
use tempfile::TempDir;

use crate::port::exclude_forks;
use crate::{Client, Port, Protocol, wait_until};

/// The program that `BLITZKV_SERVER` names, or else this crate's build of the server.
pub fn server_program() -> PathBuf {
    const OWN: &str = "server-under-test";
    let named = env::var_os("BLITZKV_SERVER");
    if let Some(program) = named.or_else(|| env::var_os(format!("CARGO_BIN_EXE_{OWN}"))) {
        return program.into();
    }
    let caller = env::current_exe().expect("no path to this program");
    let mut candidates = caller.ancestors().map(|folder| folder.join(OWN));
    let found = candidates.find(|path| path.is_file());
    found.expect("server-under-test is not built, and BLITZKV_SERVER is not set")
}

/// How to start a server: `program [file] --port P --dir D --bind 127.0.0.1 --save "" flags…`.
/// Giving `--bind` or `--save` among the flags replaces that default.
#[derive(Clone, Debug, Default)]
pub struct Launch {
    program: Option<PathBuf>,
    wrapper: Vec<String>,
    config: Option<String>,
    flags: Vec<String>,
    environment: Vec<(String, OsString)>,
    files: Vec<(String, Vec<u8>)>,
}

impl Launch {
    /// Runs this program instead of [`server_program`].
    pub fn program(mut self, path: impl Into<PathBuf>) -> Self {
        self.program = Some(path.into());
        self
    }

    /// Runs the server through a command that ends by executing its arguments, such as
    /// `["sh", "-c", "ulimit -n 64; exec \"$@\"", "sh"]`.
    pub fn wrapper(mut self, words: &[&str]) -> Self {
        self.wrapper = owned(words);
        self
    }

    /// Passes a configuration file, `server.conf` in the data folder, with this text.
    pub fn config(mut self, text: &str) -> Self {
        self.config = Some("server.conf".into());
        self.file("server.conf", text)
    }

    pub fn flags(mut self, flags: &[&str]) -> Self {
        self.flags.extend(owned(flags));
        self
    }

    pub fn env(mut self, name: &str, value: impl Into<OsString>) -> Self {
        self.environment.push((name.into(), value.into()));
        self
    }

    /// Puts a file in the data folder before the first start.
    pub fn file(mut self, name: &str, content: impl AsRef<[u8]>) -> Self {
        self.files.push((name.into(), content.as_ref().to_vec()));
        self
    }

    /// Starts the server and waits until it serves.
    #[track_caller]
    pub fn start(self) -> Server {
        let mut server = self.prepare();
        server.restart();
        server
    }

    /// Runs a server that is expected to refuse to start.
    #[track_caller]
    pub fn fail(self) -> Exit {
        self.prepare().fail_to_restart()
    }

    /// Makes the folder and picks the port, for a later [`Server::restart`].
    pub fn prepare(self) -> Server {
        let root = TempDir::with_prefix("blitzkv-test-").expect("cannot make a folder");
        let dir = root.path().join("data");
        fs::create_dir(&dir).expect("cannot make a folder");
        for (name, content) in &self.files {
            fs::write(dir.join(name), content).expect("cannot write a file");
        }
        Server {
            launch: self,
            child: None,
            port: Port::reserve(),
            log_path: root.path().join("log"),
            dir,
            _root: root,
        }
    }
}

/// How a process ended, and what it wrote to its standard output and error.
#[derive(Debug)]
pub struct Exit {
    pub status: ExitStatus,
    pub log: String,
}

/// A server with its own port and data folder, which both last across restarts. Dropping it kills
/// the process and removes the folder; a failing test prints the end of its log.
pub struct Server {
    launch: Launch,
    child: Option<Child>,
    port: Port,
    dir: PathBuf,
    log_path: PathBuf,
    _root: TempDir,
}

impl Server {
    /// Short for `Launch::default().flags(flags).start()`.
    #[track_caller]
    pub fn start(flags: &[&str]) -> Self {
        Launch::default().flags(flags).start()
    }

    pub fn port(&self) -> u16 {
        self.port.number()
    }

    /// The data folder, which is also the working directory.
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    #[track_caller]
    pub fn pid(&self) -> u32 {
        self.child.as_ref().expect("the server is stopped").id()
    }

    /// A new RESP2 connection on which nothing has been sent.
    #[track_caller]
    pub fn client(&self) -> Client {
        Client::connect(self.port()).expect("cannot connect")
    }

    #[track_caller]
    pub fn client_with(&self, protocol: Protocol) -> Client {
        let mut client = self.client();
        if protocol == Protocol::Resp3 {
            client.check("HELLO 3", "*");
        }
        client
    }

    /// Standard output and error since the last start.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log_path).unwrap_or_default()).into_owned()
    }

    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        wait_until(&format!("the log says {text}"), || {
            self.log().contains(text)
        });
    }

    #[track_caller]
    pub fn resident_bytes(&self) -> u64 {
        self.process_bytes("VmRSS")
    }

    #[track_caller]
    pub fn peak_resident_bytes(&self) -> u64 {
        self.process_bytes("VmHWM")
    }

    /// A size from Linux's `/proc/PID/status`, such as `VmData`.
    #[track_caller]
    pub fn process_bytes(&self, field: &str) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid()));
        let kibibytes = status.ok().and_then(|status| {
            let (_, rest) = status.split_once(&format!("{field}:"))?;
            rest.split_whitespace().next()?.parse::<u64>().ok()
        });
        kibibytes.expect("the process has no such figure") << 10
    }

    #[track_caller]
    pub fn signal(&self, signal: Signal) {
        let child = self.child.as_ref().expect("the server is stopped");
        kill_process(Pid::from_child(child), signal).expect("cannot signal the server");
    }

    pub fn is_running(&mut self) -> bool {
        let child = self.child.as_mut();
        child.is_some_and(|child| matches!(child.try_wait(), Ok(None)))
    }

    /// Waits for the process to end by itself.
    #[track_caller]
    pub fn wait_for_exit(&mut self) -> Exit {
        wait_until("the server exits", || !self.is_running());
        let mut child = self.child.take().expect("the server is stopped");
        Exit {
            status: child.wait().expect("cannot wait for the server"),
            log: self.log(),
        }
    }

    /// Sends SIGTERM and asserts a clean exit.
    #[track_caller]
    pub fn stop(&mut self) {
        self.signal(Signal::TERM);
        let status = self.wait_for_exit().status;
        assert!(status.success(), "SIGTERM ended the server with {status}");
    }

    /// Sends SIGKILL, if the server is running.
    pub fn kill(&mut self) {
        if let Some(mut child) = self.child.take() {
            // Both fail only for a process that is gone already.
            let _ = child.kill();
            let _ = child.wait();
        }
    }

    /// Replaces the flags for later starts.
    pub fn set_flags(&mut self, flags: &[&str]) {
        self.launch.flags = owned(flags);
    }

    /// [Stops](Self::stop) the server if it is running, starts it, and waits until it serves.
    #[track_caller]
    pub fn restart(&mut self) {
        self.spawn();
        wait_until("the server starts", || self.serves() || !self.is_running());
        assert!(self.is_running(), "the server exited as it started");
    }

    /// As [`restart`](Self::restart), but asserts that the process exits with a failure.
    #[track_caller]
    pub fn fail_to_restart(&mut self) -> Exit {
        self.spawn();
        wait_until("the server exits", || !self.is_running() || self.serves());
        assert!(!self.is_running(), "the server started");
        let exit = self.wait_for_exit();
        assert!(!exit.status.success(), "the server exited with success");
        exit
    }

    /// As [`restart`](Self::restart), without waiting.
    #[track_caller]
    pub fn spawn(&mut self) {
        if self.is_running() {
            self.stop();
        }
        let launch = &self.launch;
        let program = launch.program.clone().unwrap_or_else(server_program);
        // A relative path would be looked up from the data folder; a bare name stays for `PATH`.
        let program = program.canonicalize().unwrap_or(program);
        let mut words: Vec<OsString> = launch.wrapper.iter().map(Into::into).collect();
        words.push(program.into());
        let mut command = process::Command::new(&words[0]);
        command.args(&words[1..]).args(&launch.config);
        command.arg("--port").arg(self.port().to_string());
        command.arg("--dir").arg(&self.dir);
        for default in [["--bind", "127.0.0.1"], ["--save", ""]] {
            if !launch.flags.iter().any(|flag| flag == default[0]) {
                command.args(default);
            }
        }
        let log = File::create(&self.log_path).expect("cannot write the log");
        command
            .args(&launch.flags)
            .envs(launch.environment.iter().cloned())
            .current_dir(&self.dir)
            .stdin(Stdio::null())
            .stdout(log.try_clone().expect("cannot write the log"))
            .stderr(log);
        let _no_probe = exclude_forks();
        match command.spawn() {
            Ok(child) => self.child = Some(child),
            Err(error) => panic!("cannot run {}: {error}", words[0].display()),
        }
    }

    /// Any answer will do, such as a request for a password, unless it says that data is loading.
    fn serves(&self) -> bool {
        let reply = Client::connect(self.port()).and_then(|mut client| client.try_call("PING"));
        reply.is_ok_and(|reply| !(reply.is_error() && reply.error().starts_with("LOADING")))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        const SHOWN_LINES: usize = 30;
        self.kill();
        if thread::panicking() {
            let log = self.log();
            let lines: Vec<&str> = log.lines().collect();
            let tail = lines[lines.len().saturating_sub(SHOWN_LINES)..].join("\n");
            eprintln!("--- log of the server on port {}\n{tail}", self.port());
        }
    }
}

fn owned(words: &[&str]) -> Vec<String> {
    words.iter().map(|&word| word.into()).collect()
}
