//! The libraries of functions. Unlike scripts they are data: saved, loaded and replicated.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::{Origin, Scripts, limits, new_interpreter, with_interpreter};
use crate::engine::{CommandError, Outcome, Server};
use crate::lua::{Interpreter, Kind, Library, Limits};

/// What happens to the libraries that are already there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Policy {
    /// They stay, and one with the name of a new one is an error.
    Append,
    /// Those with the name of a new one go.
    Replace,
    Flush,
}

#[derive(Default)]
pub(super) struct Libraries {
    by_name: BTreeMap<String, Arc<Library>>,
    /// By name in lower case, each with its position in its library.
    functions: HashMap<Vec<u8>, (Arc<Library>, usize)>,
    bytes: usize,
}

pub struct LibraryTotals {
    pub libraries: usize,
    pub functions: usize,
    /// Without the interpreter's.
    pub bytes: usize,
}

impl Libraries {
    fn insert(&mut self, library: Arc<Library>) {
        for (index, function) in library.functions.iter().enumerate() {
            self.functions
                .insert(function_key(&function.name), (library.clone(), index));
        }
        self.bytes += library.memory_bytes();
        self.by_name.insert(library.name.clone(), library);
    }

    fn remove(&mut self, name: &str) -> Option<Arc<Library>> {
        let library = self.by_name.remove(name)?;
        for function in &library.functions {
            self.functions.remove(&function_key(&function.name));
        }
        self.bytes -= library.memory_bytes();
        Some(library)
    }

    /// Fails if a library that `stays` has the name of one of `library`'s functions.
    fn check_functions(&self, library: &Library, stays: impl Fn(&str) -> bool) -> Outcome {
        let is_taken = |name| {
            let holder = self.functions.get(&function_key(name));
            holder.is_some_and(|(holder, _)| stays(&holder.name))
        };
        match library.functions.iter().find(|it| is_taken(&it.name)) {
            Some(function) => Err(already_exists("Function ", &function.name, "")),
            None => Ok(()),
        }
    }

    /// Runs each library in turn and adds it.
    fn register<'a>(
        &mut self,
        interpreter: &mut Interpreter,
        codes: impl Iterator<Item = &'a [u8]>,
        limits: Limits,
        bytes_max: usize,
    ) -> Outcome {
        for code in codes {
            let mut library = Library::new(code).map_err(CommandError::new)?;
            if self.by_name.contains_key(&library.name) {
                return Err(already_exists("Library '", &library.name, "'"));
            }
            library.functions =
                (interpreter.register(&library, limits)).map_err(CommandError::new)?;
            if let Err(error) = self.check_functions(&library, |_| true) {
                interpreter.forget_library(&library);
                return Err(error);
            }
            self.insert(Arc::new(library));
            // While they load, the new libraries have room beside those that they replace.
            if !interpreter.fits_in(bytes_max.saturating_mul(2).saturating_sub(self.bytes)) {
                return Err(TOO_LARGE);
            }
        }
        Ok(())
    }

    /// The libraries that must go for `new` to come in.
    fn displaced_by(&self, new: &Self, policy: Policy) -> Outcome<Vec<Arc<Library>>> {
        if policy == Policy::Flush {
            return Ok(self.by_name.values().cloned().collect());
        }
        let namesakes = new.by_name.keys().filter_map(|name| self.by_name.get(name));
        let namesakes: Vec<_> = namesakes.cloned().collect();
        if let (Policy::Append, [library, ..]) = (policy, &namesakes[..]) {
            return Err(already_exists("Library ", &library.name, ""));
        }
        for library in new.by_name.values() {
            self.check_functions(library, |holder| !new.by_name.contains_key(holder))?;
        }
        Ok(namesakes)
    }
}

const TOO_LARGE: CommandError =
    CommandError::fixed("OOM the function libraries would exceed script-memory-limit");

fn function_key(name: &(impl AsRef<[u8]> + ?Sized)) -> Vec<u8> {
    name.as_ref().to_ascii_lowercase()
}

fn already_exists(before: &str, name: &str, after: &str) -> CommandError {
    CommandError::new(format!("ERR {before}{name}{after} already exists"))
}

impl Scripts {
    /// A function's library and its position there.
    pub fn function(&self, name: &[u8]) -> Option<(Arc<Library>, usize)> {
        let key = function_key(name);
        self.libraries.lock().functions.get(&key).cloned()
    }

    /// In the order of their names.
    pub fn libraries(&self) -> Vec<Arc<Library>> {
        self.libraries.lock().by_name.values().cloned().collect()
    }

    pub fn library_totals(&self) -> LibraryTotals {
        let libraries = self.libraries.lock();
        LibraryTotals {
            libraries: libraries.by_name.len(),
            functions: libraries.functions.len(),
            bytes: libraries.bytes,
        }
    }

    pub fn delete_library(&self, name: &[u8]) -> Outcome {
        let removed =
            (str::from_utf8(name).ok()).and_then(|name| self.libraries.lock().remove(name));
        let library = removed.ok_or(CommandError::fixed("ERR Library not found"))?;
        if let Some(interpreter) = &mut *self.function_interpreter.lock() {
            interpreter.forget_library(&library);
        }
        Ok(())
    }

    pub fn flush_libraries(&self) {
        *self.libraries.lock() = Libraries::default();
        *self.function_interpreter.lock() = None;
    }
}

/// Adds one library, and gives its name.
pub fn load(server: &Arc<Server>, code: &[u8], policy: Policy, origin: Origin) -> Outcome<String> {
    let name = Library::new(code).map_err(CommandError::new)?.name;
    if policy == Policy::Append && server.scripts.libraries.lock().by_name.contains_key(&name) {
        return Err(already_exists("Library '", &name, "'"));
    }
    add(server, [code].into_iter(), policy, origin)?;
    Ok(name)
}

/// Adds all of the libraries or none.
pub fn add<'a>(
    server: &Arc<Server>,
    codes: impl Iterator<Item = &'a [u8]>,
    policy: Policy,
    origin: Origin,
) -> Outcome {
    let limits = limits(server, origin);
    let bytes_max = match origin {
        Origin::Client => limits.memory_bytes,
        Origin::Replay => usize::MAX,
    };
    with_interpreter(server, Kind::Function, origin, None, |interpreter| {
        let mut new = Libraries::default();
        let registered = new.register(interpreter, codes, limits, bytes_max);
        let mut libraries = server.scripts.libraries.lock();
        let displaced = registered.and_then(|()| {
            let displaced = libraries.displaced_by(&new, policy)?;
            let freed_bytes: usize = displaced.iter().map(|it| it.memory_bytes()).sum();
            let room_bytes = bytes_max.checked_sub(libraries.bytes - freed_bytes + new.bytes);
            // What the displaced ones hold in the interpreter is not known until they are gone.
            let fits = |bytes| !displaced.is_empty() || interpreter.fits_in(bytes);
            room_bytes
                .is_some_and(fits)
                .then_some(displaced)
                .ok_or(TOO_LARGE)
        });
        let new = new.by_name.into_values();
        match displaced {
            Ok(displaced) => {
                for library in displaced {
                    libraries.remove(&library.name);
                    interpreter.forget_library(&library);
                }
                new.for_each(|library| libraries.insert(library));
                interpreter.settle_libraries();
                Ok(())
            }
            Err(error) => {
                new.for_each(|library| interpreter.forget_library(&library));
                Err(error)
            }
        }
    })
}

/// The libraries of a file or of a primary's full copy, ready to replace the server's.
pub struct Prepared(Libraries, Option<Box<Interpreter>>);

/// Changes nothing, and needs no shard.
pub fn prepare<'a>(
    server: &Arc<Server>,
    codes: impl Iterator<Item = &'a [u8]>,
) -> Outcome<Prepared> {
    let (mut libraries, mut codes) = (Libraries::default(), codes.peekable());
    if codes.peek().is_none() {
        return Ok(Prepared(libraries, None));
    }
    let mut interpreter = new_interpreter(server, Kind::Function);
    let limits = limits(server, Origin::Replay);
    libraries.register(&mut interpreter, codes, limits, usize::MAX)?;
    interpreter.settle_libraries();
    Ok(Prepared(libraries, Some(interpreter)))
}

impl Prepared {
    /// Needs no shard.
    pub fn install(self, server: &Server) {
        *server.scripts.libraries.lock() = self.0;
        *server.scripts.function_interpreter.lock() = self.1;
    }
}
