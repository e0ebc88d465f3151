//! Function libraries. The target gets those of all sources together.

use std::collections::BTreeMap;

use parking_lot::Mutex;

use super::sender::Sender;
use super::source::Control;
use super::{Import, Outcome, fatal};
use crate::remote::{Reply, printable};

pub const LIST: [&str; 3] = ["FUNCTION", "LIST", "WITHCODE"];

/// The code of each library, by name.
pub type Libraries = BTreeMap<Vec<u8>, Vec<u8>>;

/// From the reply to [`LIST`].
pub fn libraries(reply: &Reply) -> Libraries {
    let text = |library: &Reply, name| Some(library.field(name)?.bytes().to_vec());
    let pair = |it| Some((text(it, "library_name")?, text(it, "library_code")?));
    reply.items().iter().filter_map(pair).collect()
}

/// What each source had when it was last asked.
pub struct Functions(Mutex<Vec<Libraries>>);

impl Functions {
    pub fn new(sources: usize) -> Self {
        Self(Mutex::new(vec![Libraries::new(); sources]))
    }

    /// Passes on what has changed at a source. The nodes of a cluster get a new version one by one,
    /// so until the end the latest counts.
    pub fn copy(
        &self,
        import: &Import,
        source: usize,
        control: &mut Control,
        sender: &mut Sender,
    ) -> Outcome {
        let new = libraries(&control.call(&LIST)?);
        if import.target.is_proxy && !new.is_empty() {
            return fatal(
                "it has function libraries, which no proxy forwards; load them on each server, \
                 and give --skip-functions",
            );
        }
        let mut all = self.0.lock();
        let old = std::mem::replace(&mut all[source], new.clone());
        // A function may have moved from a library that is gone to one that is new.
        let gone = old.keys().filter(|name| !new.contains_key(*name));
        let changed = new.keys().filter(|name| old.get(*name) != new.get(*name));
        for name in gone.chain(changed) {
            let elsewhere = || all.iter().find_map(|libraries| libraries.get(name));
            let reply = match new.get(name).or_else(elsewhere) {
                Some(code) => sender.call(&[b"FUNCTION", b"LOAD", b"REPLACE", code])?,
                None => sender.call(&[b"FUNCTION", b"DELETE", name])?,
            };
            if let Reply::Error(text) = reply
                && text != "ERR Library not found"
            {
                return fatal(format!(
                    "the target refused the library {}: {text}",
                    printable(name)
                ));
            }
        }
        Ok(())
    }

    pub fn check_agreement(&self) -> Outcome {
        let (all, mut seen) = (self.0.lock(), BTreeMap::new());
        for (name, code) in all.iter().flatten() {
            if *seen.entry(name).or_insert(code) != code {
                let name = printable(name);
                return fatal(format!("the sources have different libraries named {name}"));
            }
        }
        Ok(())
    }
}
