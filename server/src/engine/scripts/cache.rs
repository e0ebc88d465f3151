//! The scripts that `EVALSHA` can name.

use std::collections::HashMap;
use std::sync::Arc;

use lru::LruCache;

use super::{Origin, Scripts, limits, with_interpreter};
use crate::engine::{CommandError, Counter, Outcome, Server};
use crate::lua::{Digest, Kind, Script};

/// Clients that build a new text for each `EVAL` must not fill the memory.
const EVALUATED_MAX: usize = 500;
/// About what keeping a script costs besides its text.
const OVERHEAD_BYTES: usize = 256;

pub(super) struct Cache {
    /// From `SCRIPT LOAD`, kept until `SCRIPT FLUSH`.
    loaded: HashMap<Digest, Arc<Script>>,
    loaded_text_bytes: usize,
    evaluated: LruCache<Digest, Arc<Script>>,
    evaluated_text_bytes: usize,
}

impl Default for Cache {
    fn default() -> Self {
        Self {
            loaded: HashMap::new(),
            loaded_text_bytes: 0,
            evaluated: LruCache::unbounded(),
            evaluated_text_bytes: 0,
        }
    }
}

impl Scripts {
    pub fn find(&self, digest: &Digest) -> Option<Arc<Script>> {
        let cache = &mut *self.cache.lock();
        (cache.loaded.get(digest))
            .or_else(|| cache.evaluated.get(digest))
            .cloned()
    }

    pub fn flush(&self) {
        *self.cache.lock() = Cache::default();
        *self.interpreters[Kind::Script as usize].lock() = None;
    }

    /// The number of scripts and the bytes of their text.
    pub fn totals(&self) -> (usize, usize) {
        let cache = self.cache.lock();
        (
            cache.loaded.len() + cache.evaluated.len(),
            cache.loaded_text_bytes + cache.evaluated_text_bytes,
        )
    }
}

/// Keeps a script until the next flush.
pub fn load(server: &Arc<Server>, text: &[u8], origin: Origin) -> Outcome<Digest> {
    let digest = Script::digest_of(text);
    let cache = server.scripts.cache.lock();
    if cache.loaded.contains_key(&digest) {
        return Ok(digest);
    }
    let bytes = cache.loaded_text_bytes + text.len() + (cache.loaded.len() + 1) * OVERHEAD_BYTES;
    drop(cache);
    if origin == Origin::Client && bytes > limits(server, origin).memory_bytes {
        return Err(CommandError::fixed(
            "OOM the loaded scripts would exceed script-memory-limit; SCRIPT FLUSH removes them",
        ));
    }
    if origin == Origin::Client && !crate::memory::can_allocate(text.len()) {
        return Err(CommandError::OUT_OF_MEMORY);
    }
    let known = server.scripts.find(&digest);
    let script = known.map_or_else(|| compile(server, text, origin), Ok)?;
    let mut cache = server.scripts.cache.lock();
    if cache.evaluated.pop(&digest).is_some() {
        cache.evaluated_text_bytes -= text.len();
    }
    cache.loaded_text_bytes += text.len();
    cache.loaded.insert(digest, script);
    Ok(digest)
}

/// Compiles `text` unless it is known, and keeps it while it is among the last used.
pub fn learn(server: &Arc<Server>, text: &[u8], origin: Origin) -> Outcome<Arc<Script>> {
    if let Some(script) = server.scripts.find(&Script::digest_of(text)) {
        return Ok(script);
    }
    // An old primary or file goes on to name it by its digest.
    if origin == Origin::Replay {
        let digest = load(server, text, origin)?;
        return Ok(server.scripts.cache.lock().loaded[&digest].clone());
    }
    let script = compile(server, text, origin)?;
    let bytes_max = limits(server, origin).memory_bytes;
    let mut cache = server.scripts.cache.lock();
    cache.evaluated_text_bytes += text.len();
    while (cache.evaluated.len() >= EVALUATED_MAX || cache.evaluated_text_bytes > bytes_max)
        && let Some((digest, oldest)) = cache.evaluated.pop_lru()
    {
        cache.evaluated_text_bytes -= oldest.text.len();
        if let Some(interpreter) = &mut *server.scripts.interpreters[Kind::Script as usize].lock() {
            interpreter.forget(&digest);
        }
        server.stats.add(Counter::EvictedScripts, 1);
    }
    cache.evaluated.put(script.digest, script.clone());
    Ok(script)
}

fn compile(server: &Arc<Server>, text: &[u8], origin: Origin) -> Outcome<Arc<Script>> {
    let script = Script::new(text).map_err(CommandError::new)?;
    with_interpreter(server, Kind::Script, origin, None, |interpreter| {
        interpreter.load(&script, limits(server, origin))
    })
    .map_err(CommandError::new)?;
    Ok(Arc::new(script))
}
