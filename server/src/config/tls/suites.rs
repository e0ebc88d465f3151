//! `tls-ciphers` and `tls-ciphersuites`, which are written as OpenSSL reads them.

use rustls::CipherSuite::{self, *};
use rustls::SupportedCipherSuite;

use super::{Config, TlsError, fault};

/// OpenSSL's words for groups that every suite of TLS 1.2 here belongs to.
const COMMON: &str = "ALL DEFAULT HIGH TLSv1.2 ECDH ECDHE EECDH kECDHE kEECDH";

/// Each suite's name, then its further groups.
#[rustfmt::skip]
const NAMES: &[(CipherSuite, &str)] = &[
    (TLS13_AES_256_GCM_SHA384, "TLS_AES_256_GCM_SHA384"),
    (TLS13_AES_128_GCM_SHA256, "TLS_AES_128_GCM_SHA256"),
    (TLS13_CHACHA20_POLY1305_SHA256, "TLS_CHACHA20_POLY1305_SHA256"),
    (TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384, "ECDHE-ECDSA-AES256-GCM-SHA384 ECDSA aECDSA AES AES256 AESGCM FIPS"),
    (TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, "ECDHE-ECDSA-AES128-GCM-SHA256 ECDSA aECDSA AES AES128 AESGCM FIPS"),
    (TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256, "ECDHE-ECDSA-CHACHA20-POLY1305 ECDSA aECDSA CHACHA20"),
    (TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384, "ECDHE-RSA-AES256-GCM-SHA384 aRSA AES AES256 AESGCM FIPS"),
    (TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256, "ECDHE-RSA-AES128-GCM-SHA256 aRSA AES AES128 AESGCM FIPS"),
    (TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256, "ECDHE-RSA-CHACHA20-POLY1305 aRSA CHACHA20"),
];

/// Those of `all` that the settings allow, in their order. A list that allows none turns its version
/// of TLS off.
pub(super) fn chosen(
    all: &[SupportedCipherSuite],
    config: &Config,
) -> Result<Vec<SupportedCipherSuite>, TlsError> {
    let (new, old): (Vec<_>, Vec<_>) = all.iter().partition(|suite| suite.tls13().is_some());
    let chosen = [
        select(new, &config.tls_ciphersuites),
        select(old, &config.tls_ciphers),
    ]
    .concat();
    if chosen.is_empty() {
        let reason = "neither it nor tls-ciphersuites allows a suite with AES-GCM or ChaCha20";
        return Err(fault("tls-ciphers", reason));
    }
    Ok(chosen)
}

fn select(mut allowed: Vec<SupportedCipherSuite>, list: &str) -> Vec<SupportedCipherSuite> {
    let items = list.split([':', ',', ' ']);
    // What follows `@` sorts by strength or sets a security level.
    let items = items.filter_map(|item| item.split('@').next().filter(|it| !it.is_empty()));
    let items: Vec<_> = items.collect();
    if items.is_empty() {
        return allowed;
    }
    let mut chosen: Vec<SupportedCipherSuite> = Vec::new();
    for item in items {
        let words = item.trim_start_matches(['!', '-', '+']);
        let is_meant = |suite: &SupportedCipherSuite| words.split('+').all(|it| belongs(suite, it));
        match item.as_bytes()[0] {
            b'!' => {
                allowed.retain(|suite| !is_meant(suite));
                chosen.retain(|suite| !is_meant(suite));
            }
            b'-' => chosen.retain(|suite| !is_meant(suite)),
            b'+' => chosen.sort_by_key(is_meant),
            _ => {
                for suite in allowed.iter().filter(|suite| is_meant(suite)) {
                    if !chosen.contains(suite) {
                        chosen.push(*suite);
                    }
                }
            }
        }
    }
    chosen
}

fn belongs(suite: &SupportedCipherSuite, word: &str) -> bool {
    let own = NAMES.iter().filter(|(id, _)| *id == suite.suite());
    let lists = own.map(|(_, words)| *words).chain([COMMON]);
    lists
        .flat_map(|words| words.split(' '))
        .any(|known| known == word)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_add_remove_and_reorder() {
        for (list, expected) in [
            ("", 6),
            ("DEFAULT:!MEDIUM:@STRENGTH", 6),
            ("HIGH:!AES128:AES128", 4),
            ("HIGH:-AES128:AES128+aRSA", 5),
            ("EECDH+AESGCM", 4),
            ("AES256-SHA", 0),
        ] {
            let config = Config {
                tls_ciphers: list.into(),
                ..Config::default()
            };
            assert_eq!(
                config.provider().unwrap().cipher_suites.len(),
                3 + expected,
                "{list}"
            );
        }
        let config = Config {
            tls_ciphers: "aRSA+AES:+AES256".into(),
            tls_ciphersuites: "TLS_CHACHA20_POLY1305_SHA256".into(),
            ..Config::default()
        };
        let suites = &config.provider().unwrap().cipher_suites;
        let expected = [
            TLS13_CHACHA20_POLY1305_SHA256,
            TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
            TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384,
        ];
        assert!(suites.iter().map(|it| it.suite()).eq(expected));
    }
}
