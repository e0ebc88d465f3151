//! Certificates and keys in PEM files. A client can choose the paths, so an error never repeats what
//! a file holds, and a device or a huge file is not read at all.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use pkcs8::EncryptedPrivateKeyInfoRef;
use pkcs8::der::pem;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use x509_cert::der::Encode;

use super::{TlsError, certificate, fault};
use crate::config::Password;

const FILE_BYTES_MAX: u64 = 4 << 20;

/// A setting, and the file that it names.
pub(super) struct Source<'a>(pub &'static str, pub Option<&'a Path>);

impl Source<'_> {
    fn read(&self) -> Result<Vec<u8>, TlsError> {
        let path = self.1.ok_or_else(|| fault(self.0, "needed for TLS"))?;
        let unreadable = |error| fault(self.0, format!("cannot read {path:?}: {error}"));
        let metadata = path.metadata().map_err(unreadable)?;
        if !metadata.is_file() || metadata.len() > FILE_BYTES_MAX {
            return Err(self.fault("is not a PEM file"));
        }
        let text = std::fs::read(path).map_err(unreadable)?;
        Ok(text
            .strip_prefix("\u{feff}".as_bytes())
            .unwrap_or(&text)
            .into())
    }

    fn fault(&self, reason: &str) -> TlsError {
        fault(
            self.0,
            format!("{:?} {reason}", self.1.unwrap_or(Path::new(""))),
        )
    }

    pub fn certificates(&self) -> Result<Vec<CertificateDer<'static>>, TlsError> {
        let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&self.read()?).collect();
        let all = all.ok().filter(|all| !all.is_empty());
        all.ok_or_else(|| self.fault("holds no certificate in PEM"))
    }
}

pub(super) struct Identity<'a> {
    pub chain: Source<'a>,
    pub key: Source<'a>,
    pub password: (&'static str, &'a Password),
}

impl Identity<'_> {
    pub fn is_given(&self) -> bool {
        self.chain.1.is_some() || self.key.1.is_some()
    }

    /// Compares the keys itself, since rustls would refuse a certificate of X.509 version 1.
    pub fn load(&self, provider: &CryptoProvider) -> Result<CertifiedKey, TlsError> {
        let chain = self.chain.certificates()?;
        let key = provider.key_provider.load_private_key(self.private_key()?);
        let key = key.map_err(|_| {
            self.key.fault(
                "holds a kind of key that is not supported, such as P-521; make one that is RSA of \
                 2048 to 4096 bits, P-256, P-384 or Ed25519",
            )
        })?;
        let certified = certificate::parse(&chain[0])
            .and_then(|it| it.tbs_certificate().subject_public_key_info().to_der().ok())
            .ok_or_else(|| self.chain.fault("holds a damaged certificate"))?;
        if key.public_key().is_some_and(|own| *own != *certified) {
            return Err(self
                .key
                .fault("does not go with the chain's first certificate"));
        }
        Ok(CertifiedKey::new(chain, key))
    }

    fn private_key(&self) -> Result<PrivateKeyDer<'static>, TlsError> {
        let text = self.key.read()?;
        let outdated = || {
            self.key.fault(
                "is encrypted in a way that is not supported; convert it with \
                 `openssl pkcs8 -topk8 -v2 aes-256-cbc`",
            )
        };
        if memchr::memmem::find(&text, b"Proc-Type: 4,ENCRYPTED").is_some() {
            return Err(outdated());
        }
        let Some(section) = encrypted_section(&text) else {
            let key = PrivateKeyDer::from_pem_slice(&text);
            return key.map_err(|_| self.key.fault("holds no private key in PEM"));
        };
        let (setting, password) = self.password;
        if !password.is_set() {
            return Err(fault(setting, "needed, since the key is encrypted"));
        }
        let (_, bytes) = pem::decode_vec(section).map_err(|_| outdated())?;
        let encrypted = EncryptedPrivateKeyInfoRef::try_from(&bytes[..]).map_err(|_| outdated())?;
        encrypted
            .encryption_algorithm
            .pbes2()
            .ok_or_else(outdated)?;
        let key = encrypted.decrypt(password.reveal());
        let key = key.map_err(|_| fault(setting, "is not the key's password"))?;
        Ok(PrivateKeyDer::Pkcs8(key.as_bytes().to_vec().into()))
    }
}

/// The file may hold certificates too.
fn encrypted_section(text: &[u8]) -> Option<&[u8]> {
    const END: &[u8] = b"-----END ENCRYPTED PRIVATE KEY-----";
    let rest = &text[memchr::memmem::find(text, b"-----BEGIN ENCRYPTED PRIVATE KEY-----")?..];
    Some(&rest[..memchr::memmem::find(rest, END)? + END.len()])
}

/// The files that OpenSSL would trust: those named like `1a2b3c4d.0`.
pub(super) fn in_folder(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let is_hashed = |path: &PathBuf| {
        let name = path
            .file_name()
            .and_then(|name| name.to_str()?.split_once('.'));
        name.is_some_and(|(hash, number)| {
            hash.len() == 8
                && u32::from_str_radix(hash, 16).is_ok()
                && number.parse::<u32>().is_ok()
        })
    };
    let entries = folder.read_dir()?.map(|entry| Ok(entry?.path()));
    let mut paths = entries.collect::<io::Result<Vec<_>>>()?;
    paths.retain(|path| is_hashed(path) && path.is_file());
    paths.sort();
    Ok(paths)
}

/// Links are followed, since a mounted secret is renewed by turning one.
pub(super) fn stamp(path: &Path) -> Option<(u64, i64, i64)> {
    let metadata = path.metadata().ok()?;
    Some((metadata.ino(), metadata.ctime(), metadata.ctime_nsec()))
}
