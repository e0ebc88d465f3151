//! Free ports that stay free.

use std::net::{Ipv4Addr, TcpListener, UdpSocket};
use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Below the ports that the system gives to outgoing connections, which could take one while its
/// server restarts.
const PORTS: Range<u16> = 20_000..32_000;

/// A loopback TCP port that no other test gets while this value lives, in any process.
#[derive(Debug)]
pub struct Port {
    number: u16,
    /// The UDP port of the same number serves as a lock that the system releases.
    _lock: UdpSocket,
}

impl Port {
    pub fn reserve() -> Self {
        let _no_fork = exclude_forks();
        let try_one = |_| {
            let number = fastrand::u16(PORTS);
            let lock = UdpSocket::bind((Ipv4Addr::LOCALHOST, number)).ok()?;
            TcpListener::bind((Ipv4Addr::LOCALHOST, number)).ok()?;
            Some(Self {
                number,
                _lock: lock,
            })
        };
        PORTS.into_iter().find_map(try_one).expect("no free port")
    }

    pub fn number(&self) -> u16 {
        self.number
    }
}

/// A child forked while a port is being probed would keep it open until its `exec`.
pub(crate) fn exclude_forks() -> MutexGuard<'static, ()> {
    static FORKS: Mutex<()> = Mutex::new(());
    FORKS.lock().unwrap_or_else(PoisonError::into_inner)
}
