//! A replica's link to its primary: connect, agree where to start, follow the stream, try again.

use std::io::{self, BufReader};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use super::socket::{Heartbeat, POLL_PERIOD, Socket};
use super::wire::handshake::{self, Start, call};
use super::{apply, payload};
use crate::config::{Address, Config};
use crate::engine::Server;
use crate::engine::replication::{Fault, LinkId, LinkStatus, Replication};
use crate::persistence;

const READ_BYTES: usize = 64 << 10;
/// From the start of one attempt to the start of the next.
const RETRY_PERIOD: Duration = Duration::from_secs(1);
/// A full copy is costly for the primary, so pauses double up to this while copies fail to load or apply.
const PAUSE_MAX: Duration = Duration::from_secs(300);

pub(super) type Primary<'a> = BufReader<Socket<'a>>;

#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error(transparent)]
    Connection(#[from] io::Error),
    #[error("cannot load the full copy: {0}")]
    Copy(String),
    /// Going on without the command would serve data that the primary does not have.
    #[error("cannot apply the primary's {0}")]
    Diverged(String),
}

impl Failure {
    pub fn unexpected(wanted: &str, reply: &str) -> Self {
        io::Error::other(format!("the primary answered {wanted} with: {reply}")).into()
    }

    fn fault(&self) -> Option<Fault> {
        match self {
            Self::Connection(_) => None,
            Self::Copy(_) => Some(Fault::LoadFailed),
            Self::Diverged(_) => Some(Fault::Diverged),
        }
    }

    pub fn superseded() -> Self {
        io::Error::other("the link is no longer wanted").into()
    }
}

/// Returns when the server follows another primary, or none.
pub(super) fn follow(server: &Arc<Server>, link: LinkId, address: &Address) {
    server
        .notifications
        .waiters
        .fail_all(&Replication::UNBLOCKED);
    let is_wanted = || server.replication.is_current(link) && !server.is_stopping();
    let (mut pause, mut last_message) = (RETRY_PERIOD, String::new());
    while is_wanted() {
        let started = Instant::now();
        let Err(failure) = connect_and_follow(server, link, address, &mut last_message);
        if let Some(fault) = failure.fault() {
            persistence::record_fault(server, link, fault);
        }
        if !is_wanted() {
            break;
        }
        let message = failure.to_string();
        server.replication.link_failed(link, message.clone());
        if message != last_message {
            tracing::warn!("The link to the primary at {address} is down: {message}");
            last_message = message;
        }
        if started.elapsed() > PAUSE_MAX {
            pause = RETRY_PERIOD;
        }
        let mut retry_at = started + RETRY_PERIOD;
        if failure.fault().is_some() {
            retry_at = Instant::now() + pause;
            pause = PAUSE_MAX.min(2 * pause);
        }
        while is_wanted() && Instant::now() < retry_at {
            thread::sleep(POLL_PERIOD);
        }
    }
}

fn connect_and_follow(
    server: &Arc<Server>,
    link: LinkId,
    address: &Address,
    last_message: &mut String,
) -> Result<std::convert::Infallible, Failure> {
    set_status(server, link, LinkStatus::Connecting)?;
    let mut primary = BufReader::with_capacity(READ_BYTES, Socket::connect(server, link, address)?);
    introduce(&mut primary, &server.config.load_full())?;
    if let Some(cluster) = &server.cluster
        && let Ok(node) = cluster.announced(&server.config.load())
    {
        let node = node.to_string();
        let words = [&b"REPLCONF"[..], b"cluster-node", node.as_bytes()];
        cluster.note_primary(address, &call(&mut primary, &words)?);
    }
    synchronize(server, link, &mut primary)?;
    let replication = &server.replication;
    replication.begin_transfer(link, None, primary.buffer().len());
    persistence::save_mended_data(server);
    set_status(server, link, LinkStatus::Up)?;
    tracing::info!(
        "Following the primary at {address} from offset {}",
        replication.offset()
    );
    last_message.clear();
    primary.get_mut().heartbeat = Heartbeat::Acknowledgement;
    primary.get_mut().acknowledge()?;
    let outcome = apply::follow_stream(server, link, &mut primary);
    if let Err(Failure::Diverged(_)) = outcome {
        replication.forget_history(link);
    }
    outcome
}

pub(super) fn set_status(server: &Server, link: LinkId, status: LinkStatus) -> Result<(), Failure> {
    server
        .replication
        .set_link_status(link, status)
        .then_some(())
        .ok_or_else(Failure::superseded)
}

fn introduce(primary: &mut Primary, config: &Config) -> Result<(), Failure> {
    if config.masterauth.is_set() {
        let user = config.masteruser.as_ref().map(String::as_bytes);
        let words: Vec<&[u8]> = [Some(&b"AUTH"[..]), user, Some(config.masterauth.reveal())]
            .into_iter()
            .flatten()
            .collect();
        let reply = call(primary, &words)?;
        if reply != "+OK" {
            // Only the code, because the error for an unknown command repeats its arguments.
            return Err(Failure::unexpected(
                "masterauth",
                reply.split(' ').next().unwrap_or_default(),
            ));
        }
    }
    let reply = call(primary, &[b"PING"])?;
    if reply != "+PONG" && !reply.starts_with("-NOPERM") {
        return Err(Failure::unexpected("PING", &reply));
    }
    // An older primary refuses some of these, and does without them.
    let port = match config.replica_announce_port {
        0 if config.tls_replication && config.tls_port != 0 => config.tls_port,
        0 => config.port,
        port => port,
    };
    call(
        primary,
        &[b"REPLCONF", b"listening-port", port.to_string().as_bytes()],
    )?;
    if let Some(host) = &config.replica_announce_ip {
        call(primary, &[b"REPLCONF", b"ip-address", host.as_bytes()])?;
    }
    handshake::declare_abilities(primary)?;
    Ok(())
}

/// Brings the data to a point from which the primary's stream carries on.
fn synchronize(server: &Arc<Server>, link: LinkId, primary: &mut Primary) -> Result<(), Failure> {
    let resume_point = server.replication.resume_point();
    let resume_point = resume_point.as_ref().map(|(id, offset)| (&id[..], *offset));
    let is_failing_over = server.replication.is_failing_over();
    let start = handshake::psync(primary, resume_point, is_failing_over)?;
    if is_failing_over {
        let refusal = match &start {
            Start::Refused(reply) => Some(&reply[..]).filter(|reply| !reply.starts_with('+')),
            _ => None,
        };
        server.replication.end_failover(server, link, refusal);
    }
    match start {
        Start::Continue(None) => {}
        Start::Continue(Some(id)) => server.replication.continue_as(link, id),
        Start::FullCopy(position) => {
            tracing::info!(
                "Receiving a full copy from {}",
                primary.get_ref().handle().address
            );
            server.replication.begin_transfer(link, None, 0);
            set_status(server, link, LinkStatus::Receiving)?;
            primary.get_mut().heartbeat = Heartbeat::Newline;
            payload::receive(server, link, primary, position)?;
        }
        Start::Refused(reply) => return Err(Failure::unexpected("PSYNC", &reply)),
    }
    Ok(())
}
