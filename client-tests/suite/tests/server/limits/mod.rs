//! The memory limit, the limits on clients, and what guards the server.

mod connections;
mod eviction;
mod process;
mod requests;
mod security;

use blitzkv_client_tests::{Client, Launch, Server};

/// A server whose heap and mappings the kernel caps, with a second client that must stay served.
/// Every wait of the harness is bounded too.
struct Capped {
    server: Server,
    bystander: Client,
}

impl Capped {
    fn start(flags: &str) -> Self {
        let words: Vec<_> = flags.split_whitespace().collect();
        let launch =
            Launch::default().wrapper(&["sh", "-c", "ulimit -d 524288; exec \"$@\"", "sh"]);
        let server = launch.flags(&["--io-threads", "2"]).flags(&words).start();
        let mut bystander = server.client();
        if flags.contains("--requirepass") {
            bystander.ok("AUTH secret");
        }
        bystander.ok("SET bystander here");
        Self { server, bystander }
    }

    #[track_caller]
    fn assert_serves(&mut self) {
        self.bystander.check("GET bystander", r#""here""#);
    }

    /// Sends `piece` until the server hangs up, and fails if it takes 200 MB.
    #[track_caller]
    fn flood(&mut self, client: &mut Client, piece: impl AsRef<[u8]>, counter: &str) {
        let piece = piece
            .as_ref()
            .repeat((256 << 10) / piece.as_ref().len() + 1);
        for _ in 0..800 {
            let is_cut_off = client.try_send_raw(&piece).is_err();
            self.assert_serves();
            if is_cut_off || self.bystander.info_number(counter) > 0 {
                break;
            }
        }
        self.bystander.wait_for_info(counter, "1");
    }
}

fn noise(seed: u64, bytes: usize) -> Vec<u8> {
    let mut noise = vec![0; bytes];
    fastrand::Rng::with_seed(seed).fill(&mut noise);
    noise
}

fn set(key: &str, value: Vec<u8>) -> Vec<Vec<u8>> {
    vec!["SET".into(), key.into(), value]
}
