//! A replica whose primary is played by the test.

use std::net::TcpListener;

use blitzkv_client_tests::PATIENCE;

use super::*;

pub const ID: &str = "1111111111222222222233333333334444444444";
/// An empty RDB whose checksum is left out.
pub const EMPTY_RDB: &[u8] = b"REDIS0009\xff\0\0\0\0\0\0\0\0";

pub struct Script {
    listener: TcpListener,
    pub server: Server,
    pub replica: Client,
}

impl Script {
    /// The replica starts with one key of its own.
    pub fn new() -> Self {
        Self::with(&[])
    }

    /// It follows the same primary after a restart.
    pub fn with(flags: &[&str]) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let (mut server, mut replica) = start(flags);
        let port = listener.local_addr().unwrap().port().to_string();
        server.set_flags(&[flags, &["--replicaof", "127.0.0.1", &port]].concat());
        replica.ok("SET own v");
        replica.ok(format!("REPLICAOF 127.0.0.1 {port}"));
        Self {
            listener,
            server,
            replica,
        }
    }

    /// Kills the replica and starts it again.
    pub fn crash(&mut self) {
        self.server.kill();
        while self.listener.accept().is_ok() {}
        self.server.restart();
        self.replica = self.server.client();
    }

    /// Answers the next handshake up to its `PSYNC`, which must have these arguments.
    pub fn accept(&self, psync: &str) -> Client {
        let mut accepted = None;
        wait_until("the replica connects", || {
            accepted = self.listener.accept().ok();
            accepted.is_some()
        });
        let (stream, _) = accepted.unwrap();
        stream.set_nonblocking(false).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut link = Client::over(stream);
        loop {
            let words = link.read().texts();
            match &words[0][..] {
                "PSYNC" => break assert_eq!(words[1..].join(" "), psync),
                "PING" => link.send_raw("+PONG\r\n"),
                _ => link.send_raw("-ERR too old a primary for that\r\n"),
            }
        }
        link
    }

    pub fn accept_with_copy(&self, rdb: &[u8], declared_bytes: usize) -> Client {
        let mut link = self.accept("? -1");
        link.send_raw(format!(
            "\n+FULLRESYNC {ID} 1000\r\n\n\n${declared_bytes}\r\n"
        ));
        link.send_raw(rdb);
        link
    }

    pub fn connect(&mut self) -> Client {
        let link = self.accept_with_copy(EMPTY_RDB, EMPTY_RDB.len());
        self.replica.wait_for_info("master_link_status", "up");
        link
    }
}
