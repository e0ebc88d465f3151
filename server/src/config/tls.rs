//! Turns the `tls-*` settings into a rustls configuration.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::ClientCertVerifier;
use rustls::version::{TLS12, TLS13};
use rustls::{RootCertStore, ServerConfig, SupportedProtocolVersion};

use super::Config;
use super::syntax::choice;

choice! {
    /// Whether a client must show a certificate.
    TlsClientAuth {
        No = "no",
        Yes = "yes",
        Optional = "optional",
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{setting}: {reason}")]
pub struct TlsError {
    pub setting: &'static str,
    pub reason: String,
}

fn fault(setting: &'static str, reason: impl Display) -> TlsError {
    TlsError {
        setting,
        reason: reason.to_string(),
    }
}

#[allow(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but builds with only a C compiler"
)]
fn provider() -> Arc<CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}

impl Config {
    /// Reads the certificates and the key anew. `None` when there is no TLS port.
    pub fn load_tls(&self) -> Result<Option<Arc<ServerConfig>>, TlsError> {
        if self.tls_port == 0 {
            return Ok(None);
        }
        let chain = read("tls-cert-file", &self.tls_cert_file, certificates)?;
        let key = read("tls-key-file", &self.tls_key_file, |path| {
            PrivateKeyDer::from_pem_file(path)
        })?;
        let config = ServerConfig::builder_with_provider(provider())
            .with_protocol_versions(&self.tls_versions()?)
            .map_err(|error| fault("tls-protocols", error))?
            .with_client_cert_verifier(self.client_verifier()?)
            .with_single_cert(chain, key)
            .map_err(|error| {
                fault(
                    "tls-key-file",
                    format!("does not go with the certificate: {error}"),
                )
            })?;
        Ok(Some(Arc::new(config)))
    }

    fn tls_versions(&self) -> Result<Vec<&'static SupportedProtocolVersion>, TlsError> {
        let mut versions = Vec::new();
        for word in &self.tls_protocols {
            versions.push(match word.to_ascii_lowercase().as_str() {
                "tlsv1.2" => &TLS12,
                "tlsv1.3" => &TLS13,
                _ => {
                    return Err(fault(
                        "tls-protocols",
                        "only TLSv1.2 and TLSv1.3 are supported",
                    ));
                }
            });
        }
        Ok(if versions.is_empty() {
            vec![&TLS13, &TLS12]
        } else {
            versions
        })
    }

    fn client_verifier(&self) -> Result<Arc<dyn ClientCertVerifier>, TlsError> {
        const SETTING: &str = "tls-ca-cert-file";
        if self.tls_auth_clients == TlsClientAuth::No {
            return Ok(WebPkiClientVerifier::no_client_auth());
        }
        if self.tls_ca_cert_file.is_none() {
            return Err(fault(
                SETTING,
                "needed to check clients' certificates, unless tls-auth-clients is no",
            ));
        }
        let mut authorities = RootCertStore::empty();
        for certificate in read(SETTING, &self.tls_ca_cert_file, certificates)? {
            authorities
                .add(certificate)
                .map_err(|error| fault(SETTING, error))?;
        }
        let mut verifier =
            WebPkiClientVerifier::builder_with_provider(authorities.into(), provider());
        if self.tls_auth_clients == TlsClientAuth::Optional {
            verifier = verifier.allow_unauthenticated();
        }
        verifier.build().map_err(|error| fault(SETTING, error))
    }
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, pem::Error> {
    let all: Vec<_> = CertificateDer::pem_file_iter(path)?.collect::<Result<_, _>>()?;
    if all.is_empty() {
        Err(pem::Error::NoItemsFound)
    } else {
        Ok(all)
    }
}

/// A client can choose the path, so an error never repeats what the file holds, and a device or a
/// huge file is not read at all.
fn read<T>(
    setting: &'static str,
    path: &Option<PathBuf>,
    parse: fn(&Path) -> Result<T, pem::Error>,
) -> Result<T, TlsError> {
    const FILE_BYTES_MAX: u64 = 4 << 20;
    let path = path
        .as_ref()
        .ok_or_else(|| fault(setting, "needed with tls-port"))?;
    let unreadable = |error| fault(setting, format!("cannot read {path:?}: {error}"));
    let unfit = || {
        fault(
            setting,
            format!("{path:?} is not an unencrypted PEM file of the right kind"),
        )
    };
    let metadata = path.metadata().map_err(unreadable)?;
    if !metadata.is_file() || metadata.len() > FILE_BYTES_MAX {
        return Err(unfit());
    }
    parse(path).map_err(|error| match error {
        pem::Error::Io(error) => unreadable(error),
        _ => unfit(),
    })
}
