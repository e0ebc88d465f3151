//! A connection with or without TLS.

use std::ffi::OsString;
use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustls::client::WebPkiServerVerifier;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::config::{Config, explain_tls_failure};

/// Where Debian, Red Hat, SUSE and Alpine keep the public authorities.
const SYSTEM_BUNDLES: [&str; 4] = [
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
];

pub enum Stream {
    Plain(TcpStream),
    Tls(Box<StreamOwned<ClientConnection, TcpStream>>),
}

impl Stream {
    /// Completes a handshake with `host`. `tcp` needs a read timeout of at most `patience`.
    pub fn secure(
        mut tcp: TcpStream,
        settings: Arc<ClientConfig>,
        host: &str,
        patience: Duration,
    ) -> io::Result<Self> {
        let address = ServerName::from(tcp.peer_addr()?.ip());
        let name = ServerName::try_from(host.to_owned()).unwrap_or(address);
        let mut tls = ClientConnection::new(settings, name).map_err(io::Error::other)?;
        let started = Instant::now();
        while tls.is_handshaking() {
            match tls.complete_io(&mut tcp) {
                Err(error) if !is_timeout(&error) => {
                    let cause = explain_tls_failure(&error).unwrap_or_else(|| error.to_string());
                    return Err(io::Error::other(format!("TLS handshake: {cause}")));
                }
                _ if started.elapsed() >= patience => {
                    return Err(io::Error::other("TLS handshake: the server is silent"));
                }
                _ => {}
            }
        }
        Ok(Self::Tls(Box::new(StreamOwned::new(tls, tcp))))
    }

    pub fn tcp(&self) -> &TcpStream {
        match self {
            Self::Plain(tcp) => tcp,
            Self::Tls(tls) => &tls.sock,
        }
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Plain(tcp) => tcp.read(buffer),
            Self::Tls(tls) => tls.read(buffer),
        }
    }
}

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Plain(tcp) => tcp.write(bytes),
            Self::Tls(tls) => tls.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        match self {
            Self::Plain(tcp) => tcp.flush(),
            Self::Tls(tls) => tls.flush(),
        }
    }
}

/// Whether a read or write may simply be tried again.
pub fn is_timeout(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted
    )
}

/// What a subcommand's flags say about `rediss://` URLs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TlsFiles {
    authority: Option<PathBuf>,
    certificate: Option<PathBuf>,
    key: Option<PathBuf>,
}

impl TlsFiles {
    /// Lines for a subcommand's help.
    pub const USAGE: &str = "  \
  --tls-ca-cert-file FILE   for rediss://, the authorities to trust in place of the system's
  --tls-cert-file FILE      a certificate to show, with --tls-key-file FILE";

    pub fn has_flag(flag: &str) -> bool {
        Self::default().file(flag).is_some()
    }

    pub fn set(&mut self, flag: &str, value: Option<OsString>) -> Result<(), String> {
        let (file, path) = (self.file(flag).zip(value)).ok_or(format!("{flag} needs a file"))?;
        *file = Some(path.into());
        Ok(())
    }

    fn file(&mut self, flag: &str) -> Option<&mut Option<PathBuf>> {
        match flag {
            "--tls-ca-cert-file" => Some(&mut self.authority),
            "--tls-cert-file" => Some(&mut self.certificate),
            "--tls-key-file" => Some(&mut self.key),
            _ => None,
        }
    }

    /// As in Redis, a private authority may vouch for any host name. The public ones sign for
    /// anybody, so with them the name must match.
    pub(super) fn load(&self) -> io::Result<Arc<ClientConfig>> {
        let authority = self.authority.clone().or_else(system_bundle);
        let mut config = Config::default();
        config.tls_ca_cert_file.clone_from(&authority);
        config.tls_cert_file.clone_from(&self.certificate);
        config.tls_key_file.clone_from(&self.key);
        let mut settings = config.load_tls_client().map_err(io::Error::other)?;
        if let (None, Some(bundle)) = (&self.authority, authority) {
            let certificates = CertificateDer::pem_file_iter(bundle).map_err(io::Error::other)?;
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(certificates.flatten());
            let provider = settings.crypto_provider().clone();
            let verifier = WebPkiServerVerifier::builder_with_provider(roots.into(), provider);
            (Arc::make_mut(&mut settings).dangerous())
                .set_certificate_verifier(verifier.build().map_err(io::Error::other)?);
        }
        Ok(settings)
    }
}

fn system_bundle() -> Option<PathBuf> {
    let mut usual = SYSTEM_BUNDLES.into_iter().map(PathBuf::from);
    let named = std::env::var_os("SSL_CERT_FILE").map(PathBuf::from);
    named.or_else(|| usual.find(|path| path.is_file()))
}
