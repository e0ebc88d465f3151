//! `oom-score-adj`: how readily Linux picks this process when the machine runs out of memory.

use std::fs;
use std::sync::Arc;
use std::time::Duration;

use crate::engine::Server;

const PATH: &str = "/proc/self/oom_score_adj";
const INTERVAL: Duration = Duration::from_secs(1);

/// Follows the settings and the server's role.
pub(super) async fn follow(server: Arc<Server>) {
    let text = fs::read_to_string(PATH).unwrap_or_default();
    let inherited = text.trim().parse().unwrap_or(0);
    let mut last = inherited;
    loop {
        let is_replica = server.replication.is_replica();
        let score = server.config.load().oom_score(inherited, is_replica);
        if std::mem::replace(&mut last, score) != score
            && let Err(error) = fs::write(PATH, score.to_string())
        {
            tracing::warn!("Cannot set the OOM score adjustment to {score}: {error}");
        }
        tokio::time::sleep(INTERVAL).await;
    }
}
