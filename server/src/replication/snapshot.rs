//! Sends a replica its full copy, as an RDB.

use std::cell::Cell;
use std::io::{self, BufWriter, Seek, Write};
use std::sync::Arc;

use crate::engine::Server;
use crate::engine::replication::{STREAM_DATABASE, SnapshotRequest, random_id};
use crate::formats::rdb::Dialect;
use crate::formats::scratch_file;
use crate::persistence;

const PIECE_BYTES: usize = 64 << 10;

/// Closes the replica's connection if it is dropped before the whole copy has been sent.
pub(super) struct Transfer {
    request: SnapshotRequest,
    /// Goes out with the first byte of the RDB. Until then the replica can be sent keep-alives.
    heading: Cell<String>,
    is_complete: bool,
}

impl Transfer {
    pub fn new(request: SnapshotRequest) -> Self {
        Self {
            request,
            heading: Cell::default(),
            is_complete: false,
        }
    }

    pub fn run(mut self, server: &Arc<Server>) {
        let address = &self.request.handle.address;
        tracing::info!("Sending a full copy to {address}");
        match self.send(server) {
            Ok(()) => self.is_complete = true,
            Err(error) => tracing::warn!("The full copy for {address} failed: {error}"),
        }
    }

    fn send(&self, server: &Arc<Server>) -> io::Result<()> {
        let mut replica = BufWriter::with_capacity(PIECE_BYTES, self);
        if self.request.handshake.takes_end_mark {
            let mark = random_id();
            self.heading.set(format!("$EOF:{mark}\r\n"));
            self.write_rdb(server, &mut replica)?;
            replica.write_all(mark.as_bytes())?;
        } else {
            // The length comes first, and is known only at the end.
            let mut file = scratch_file(&server.config.load().dir).map_err(io::Error::other)?;
            let mut buffered = BufWriter::new(&file);
            self.write_rdb(server, &mut buffered)?;
            buffered.flush()?;
            drop(buffered);
            write!(replica, "${}\r\n", file.stream_position()?)?;
            file.rewind()?;
            io::copy(&mut file, &mut replica)?;
        }
        replica.flush()
    }

    fn write_rdb(&self, server: &Arc<Server>, out: &mut impl Write) -> io::Result<()> {
        let SnapshotRequest {
            handle,
            handshake,
            knows_offsets,
            ..
        } = &self.request;
        let dialect = match handshake.knows_field_expiry() {
            true => Some(Dialect::Valkey),
            false if handshake.wants_only_snapshot => None,
            false => Some(Dialect::Redis),
        };
        let at_cut = || {
            let point = server.replication.sync_point(server, handle.id);
            if *knows_offsets {
                let rest = self.heading.take();
                self.heading.set(format!(
                    "+FULLRESYNC {} {}\r\n{rest}",
                    point.id, point.offset
                ));
            }
            vec![(STREAM_DATABASE, point.database.to_string())]
        };
        persistence::write_rdb(server, out, dialect, at_cut).map_err(io::Error::other)
    }
}

/// Waits while the replica's socket is full.
impl Write for &Transfer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let taken = &bytes[..bytes.len().min(PIECE_BYTES)];
        let piece = [self.heading.take().as_bytes(), taken].concat();
        match self.request.pieces.blocking_send(piece) {
            Ok(()) => Ok(taken.len()),
            Err(_) => Err(io::Error::other("the replica has gone")),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Transfer {
    fn drop(&mut self) {
        if !self.is_complete {
            self.request.handle.kill();
        }
    }
}
