//! Commands about the server as a whole.

use std::time::{SystemTime, UNIX_EPOCH};

use crate::commands::arguments::is;
use crate::engine::notifications::blocking::Blocking;
use crate::engine::{Arguments, CommandError, Context, Flags, Keys, Modes, Outcome, Spec};

const ADMIN: Flags = Flags::ADMIN.union(Flags::NOSCRIPT).union(Flags::ANY_TIME);

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::container("module", &[Spec::new("list", 2, ADMIN, Keys::None, module_list, "Lists the modules, of which there are none.")], "Reports on modules."),
    Spec::new("monitor", 1, ADMIN, Keys::None, monitor, "Streams every command that the server runs."),
    Spec::new("shutdown", -1, ADMIN.union(Flags::NO_MULTI).union(Flags::ALLOW_BUSY), Keys::None, shutdown, "Stops the server.")
        .syntax("[NOSAVE|SAVE] [NOW] [FORCE]"),
    Spec::new("time", 1, Flags::ANY_TIME.union(Flags::FAST), Keys::None, time, "Returns the server's clock in seconds and microseconds."),
];

fn module_list(cx: &mut Context, _: Arguments) -> Outcome {
    cx.reply.array(0);
    Ok(())
}

fn monitor(cx: &mut Context, _: Arguments) -> Outcome {
    if cx.client.blocking == Blocking::Forbidden {
        return Err(CommandError::fixed(
            "ERR MONITOR isn't allowed for DENY BLOCKING client",
        ));
    }
    if !cx.client.modes.intersects(Modes::MONITOR | Modes::REPLICA) {
        cx.client.start_monitoring(cx.server);
        cx.reply.ok();
    }
    Ok(())
}

fn shutdown(cx: &mut Context, arguments: Arguments) -> Outcome {
    const OPTIONS: [&str; 6] = ["save", "nosave", "now", "force", "safe", "abort"];
    let words = &arguments[1..];
    let [save, nosave, _now, force, _safe, abort] =
        OPTIONS.map(|name| words.iter().any(|word| is(word, name)));
    let all_known = words
        .iter()
        .all(|word| OPTIONS.iter().any(|name| is(word, name)));
    if !all_known || save && nosave || abort && words.len() > 1 {
        return Err(CommandError::SYNTAX);
    }
    if abort {
        return Err(CommandError::fixed("ERR No shutdown in progress."));
    }
    if !nosave {
        crate::commands::dispatch::scripting::check_not_busy(cx.server)?;
    }
    tracing::info!("Stopping on SHUTDOWN");
    let (server, handle) = (cx.server.clone(), cx.client.handle.clone());
    let stopping = tokio::task::spawn_blocking(move || {
        let outcome = crate::persistence::shut_down(&server, (save || nosave).then_some(save));
        if outcome.is_ok() || force {
            handle.kill();
            server.stop();
        }
    });
    cx.client.suspension = Some(Box::pin(async {
        let _ = stopping.await;
        b"-ERR Errors trying to SHUTDOWN. Check logs.\r\n".to_vec()
    }));
    Ok(())
}

fn time(cx: &mut Context, _: Arguments) -> Outcome {
    let now = SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default();
    cx.reply.array(2);
    cx.reply.bulk_integer(now.as_secs());
    cx.reply.bulk_integer(now.subsec_micros());
    Ok(())
}
