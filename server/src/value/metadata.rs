//! What a file says besides its keys, as names with values. A name may come several times.

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Metadata(Vec<(Vec<u8>, Vec<u8>)>);

impl Metadata {
    /// Names the replication stream that the data follows from.
    pub const STREAM_ID: &str = "repl-id";

    pub fn get(&self, name: &str) -> Option<&[u8]> {
        let found = self.iter().find(|&(other, _)| other == name.as_bytes());
        found.map(|(_, value)| value)
    }

    /// Whether expired keys must be loaded too, because only the stream may delete them.
    pub fn has_position(&self) -> bool {
        self.get(Self::STREAM_ID).is_some()
    }

    pub fn push(&mut self, name: impl Into<Vec<u8>>, value: impl Into<Vec<u8>>) {
        self.0.push((name.into(), value.into()));
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.0.iter().map(|(name, value)| (&name[..], &value[..]))
    }
}
