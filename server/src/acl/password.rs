//! Passwords, which are kept only as their SHA-256 digests.

use ring::digest::{SHA256, digest};
use ring::rand::{SecureRandom, SystemRandom};
use subtle::{Choice, ConstantTimeEq};

use super::error::RuleError;

/// In lower-case hexadecimal, as rules spell it.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct PasswordHash(String);

impl PasswordHash {
    pub fn of(password: &[u8]) -> Self {
        Self(hexadecimal(digest(&SHA256, password).as_ref()))
    }

    pub fn parse(text: &[u8]) -> Result<Self, RuleError> {
        let is_digit = |byte: u8| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
        let text = str::from_utf8(text).ok();
        text.filter(|text| text.len() == 2 * SHA256.output_len() && text.bytes().all(is_digit))
            .map(|text| Self(text.into()))
            .ok_or(RuleError::BadHash)
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The time that this takes depends only on the number of hashes.
    pub fn is_among(&self, hashes: &[Self]) -> bool {
        let same = |other: &Self| self.0.as_bytes().ct_eq(other.0.as_bytes());
        let found = hashes
            .iter()
            .fold(Choice::from(0), |it, hash| it | same(hash));
        found.into()
    }
}

/// Hexadecimal digits from the system's secure source, unless that fails.
pub fn generate_password(digits: usize) -> Option<String> {
    let mut bytes = vec![0; digits.div_ceil(2)];
    SystemRandom::new().fill(&mut bytes).ok()?;
    Some(hexadecimal(&bytes)[..digits].into())
}

fn hexadecimal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
