//! `blitzkv [file] [-] [--name value ...]`, and the environment.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::Path;

use super::loader::Loader;
use super::syntax::{Words, split_words};
use super::table::{Setting, When};
use super::{Config, ConfigError, file};

pub enum Invocation {
    Serve(Box<Config>),
    Help,
    Version,
}

/// Looks up an environment variable.
pub(super) type Environment<'a> = &'a dyn Fn(&str) -> Option<OsString>;

/// Reads the arguments that follow the program's name. From weakest to strongest, the sources are
/// the file that `BLITZKV_DEFAULTS` names, the configuration file, standard input if `-` asks for
/// it, the password variables and flags.
pub fn parse_command_line(args: impl Iterator<Item = OsString>) -> Result<Invocation, ConfigError> {
    parse(args, &|name| std::env::var_os(name))
}

pub(super) fn parse(
    args: impl Iterator<Item = OsString>,
    environment: Environment,
) -> Result<Invocation, ConfigError> {
    let mut args = args.map(OsString::into_vec).peekable();
    // A container's command for Redis starts with the program's name, and follows our entry point.
    args.next_if(|arg| is_program_name(arg));
    let path = args.next_if(|arg| !arg.starts_with(b"-"));
    let mut reads_input = args.next_if(|arg| arg == b"-").is_some();
    let mut flags = Vec::new();
    while let Some(arg) = args.next() {
        let (name, mut values) = match &arg[..] {
            b"-h" | b"--help" => return Ok(Invocation::Help),
            b"-v" | b"-V" | b"--version" => return Ok(Invocation::Version),
            [b'-', b'-', flag @ ..] => split_flag(flag),
            _ => {
                let usage = "expected an optional file, then flags such as --port 6380";
                return Err(ConfigError(format!("{usage}; see blitzkv --help")));
            }
        };
        // A password may begin with dashes.
        let takes_one = Setting::find(&name)
            .is_some_and(|entry| entry.when != When::Repeated && (entry.words)() == Words::One);
        if takes_one && values.is_empty() {
            values.extend(args.next_if(|arg| !is_known_flag(arg)));
        }
        while let Some(value) = args.next_if(|arg| !arg.starts_with(b"--")) {
            values.push(value);
        }
        let is_last = args.peek().is_none() && values.len() > 1;
        reads_input |= is_last && values.pop_if(|value| value == b"-").is_some();
        flags.push((name, values));
    }

    let mut loader = Loader::default();
    if let Some(defaults) = environment("BLITZKV_DEFAULTS").filter(|path| !path.is_empty()) {
        loader.read_file(Path::new(&defaults))?;
        for setting in Setting::all() {
            if loader.config.origin.given.contains(setting.name()) {
                loader.config.imply(setting);
            }
        }
    }
    if let Some(path) = path.map(OsString::from_vec) {
        loader.begin_source();
        loader.read_file(Path::new(&path))?;
        loader.config.origin.file = std::path::absolute(path).ok();
    }
    if reads_input {
        loader.begin_source();
        loader.read_file(Path::new("/dev/stdin"))?;
    }
    if let Some(password) = password(environment)? {
        loader.apply("", b"requirepass", &[password])?;
        let setting = Setting::find(b"requirepass").expect("the setting exists");
        loader.config.imply(setting);
    }
    loader.begin_source();
    for (name, values) in flags {
        loader.apply("--", &name, &values)?;
    }
    let config = loader.finish()?;
    if reads_input && config.daemonize {
        // The copy in the background would start without those settings, such as a password.
        let reason = "daemonize: settings from standard input need the server in the foreground";
        return Err(ConfigError(reason.into()));
    }
    Ok(Invocation::Serve(Box::new(config)))
}

/// Takes `name`, `name=value`, and `name value` given as one argument, as Compose files often do.
fn split_flag(flag: &[u8]) -> (Vec<u8>, Vec<Vec<u8>>) {
    let Some(end) = flag.iter().position(|byte| b"= ".contains(byte)) else {
        return (flag.into(), Vec::new());
    };
    let (name, value) = (&flag[..end], &flag[end + 1..]);
    let values = match flag[end] {
        b'=' => vec![value.into()],
        _ => file::words(value).unwrap_or_else(|_| split_words(value).map(Vec::from).collect()),
    };
    (name.into(), values)
}

fn is_program_name(arg: &[u8]) -> bool {
    let name = arg.rsplit(|&byte| byte == b'/').next();
    matches!(name, Some(b"redis-server" | b"valkey-server"))
}

fn is_known_flag(arg: &[u8]) -> bool {
    let flag = arg.strip_prefix(b"--").map(split_flag);
    flag.is_some_and(|(name, _)| Setting::find(&name).is_some())
}

/// An empty password is refused: it is nearly always a secret that failed to arrive.
fn password(environment: Environment) -> Result<Option<Vec<u8>>, ConfigError> {
    const DIRECT: &str = "BLITZKV_PASSWORD";
    const IN_FILE: &str = "BLITZKV_PASSWORD_FILE";
    let (variable, password) = match (environment(DIRECT), environment(IN_FILE)) {
        (None, None) => return Ok(None),
        (Some(_), Some(_)) => {
            return Err(ConfigError(format!("set {DIRECT} or {IN_FILE}, not both")));
        }
        (Some(password), None) => (DIRECT, password.into_vec()),
        (None, Some(path)) => {
            let fault = |why| ConfigError(format!("{IN_FILE}: cannot read {path:?}: {why}"));
            let text = file::read_text(Path::new(&path)).map_err(|why| fault(why.to_string()))?;
            let mut lines = file::lines(&text).filter(|line| !line.is_empty());
            let password = lines.next().unwrap_or_default().to_vec();
            if lines.next().is_some() {
                return Err(fault("it has more than one line".into()));
            }
            (IN_FILE, password)
        }
    };
    if password.is_empty() {
        return Err(ConfigError(format!("{variable}: the password is empty")));
    }
    Ok(Some(password))
}
