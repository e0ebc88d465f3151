//! Commands about the server as a whole.

use std::time::Duration;

use crate::engine::notifications::blocking::Blocking;
use crate::engine::{Arguments, CommandError, Context, Flags, Keys, Modes, Outcome, Spec};

const ADMIN: Flags = Flags::ADMIN.union(Flags::NOSCRIPT).union(Flags::ANY_TIME);

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::container("module", &[Spec::new("list", 2, ADMIN, Keys::None, module_list, "Lists the modules, of which there are none.")], "Reports on modules."),
    Spec::new("monitor", 1, ADMIN, Keys::None, monitor, "Streams every command that the server runs."),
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

fn time(cx: &mut Context, _: Arguments) -> Outcome {
    let now = Duration::from_micros(cx.db.clock.now_micros());
    cx.reply.array(2);
    cx.reply.bulk_integer(now.as_secs());
    cx.reply.bulk_integer(now.subsec_micros());
    Ok(())
}
