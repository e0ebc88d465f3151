//! Runs the commands that a script calls.

use blitzkv_protocol::Protocol;

use crate::commands::dispatch::checks::{Place, check_allowed};
use crate::commands::dispatch::table::{self, Command};
use crate::commands::dispatch::{self, permissions, renaming};
use crate::engine::notifications::blocking::Blocking;
use crate::engine::{Arguments, CommandError, Context, Flags, Modes, Outcome};
use crate::lua::Host;

/// Lends a client to its script, and puts it back as it was. The script's commands write their
/// replies at the end of the client's own.
pub struct Caller<'a, 'b> {
    cx: &'a mut Context<'b>,
    read_only: bool,
    /// Stopping the script for want of memory would now leave its work half done.
    may_outgrow_memory: bool,
    has_written: bool,
    reply_start: usize,
    protocol: Protocol,
    database: usize,
    blocking: Blocking,
    last_command: Option<usize>,
    is_timed_by_laps: bool,
}

impl<'a, 'b> Caller<'a, 'b> {
    pub fn enter(cx: &'a mut Context<'b>, read_only: bool, was_admitted: bool) -> Self {
        cx.client.modes.insert(Modes::SCRIPT);
        Self {
            read_only,
            may_outgrow_memory: was_admitted,
            has_written: false,
            reply_start: cx.reply.as_bytes().len(),
            protocol: cx.reply.protocol(),
            database: cx.client.database,
            blocking: std::mem::replace(&mut cx.client.blocking, Blocking::Forbidden),
            last_command: cx.client.last_command,
            is_timed_by_laps: cx.client.lap.take().is_some(),
            cx,
        }
    }

    fn check_allowed(&mut self, arguments: Arguments) -> Outcome<&'static Command> {
        let command = table::resolve(arguments).map_err(|error| match table::named(arguments) {
            Some(_) => CommandError::fixed("ERR Wrong number of args calling command from script"),
            None if table::find(arguments[0]).is_some() => error,
            None => unknown_command(arguments),
        })?;
        let mut flags = command.spec.flags;
        if flags.contains(Flags::NOSCRIPT) {
            return Err(CommandError::fixed(
                "ERR This Valkey command is not allowed from script",
            ));
        }
        if !self.cx.db.holds_all() && !self.cx.db.holds(command.shards(arguments)) {
            tracing::error!("a script got past the proof of its keys; please report this");
            return Err(CommandError::fixed(
                "ERR internal error, see the server's log",
            ));
        }
        permissions::check_in_script(self.cx, self.last_command, command, arguments)?;
        if self.read_only && flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE) {
            return Err(CommandError::fixed(
                "ERR Write commands are not allowed from read-only scripts.",
            ));
        }
        // A script that has begun to write goes on past the limit, but not until the process dies.
        if flags.contains(Flags::DENYOOM) && !crate::memory::can_allocate(0) {
            return Err(CommandError::OUT_OF_MEMORY);
        }
        if self.may_outgrow_memory {
            flags.remove(Flags::DENYOOM);
        }
        check_allowed(self.cx.server, self.cx.client, flags, Place::Script).map_err(|error| {
            match error.text().starts_with(b"MASTERDOWN") {
                true => CommandError::fixed("ERR Can not execute the command on a stale replica"),
                false => error,
            }
        })?;
        if flags.contains(Flags::WRITE) && !self.has_written {
            self.cx.server.scripts.begin_writing()?;
            (self.has_written, self.may_outgrow_memory) = (true, true);
        }
        Ok(command)
    }
}

fn unknown_command(arguments: Arguments) -> CommandError {
    CommandError::quoting(
        "ERR Unknown command called from script: '",
        arguments[0],
        "'",
    )
}

impl Host for Caller<'_, '_> {
    fn call(&mut self, arguments: &[&[u8]], protocol: Protocol) -> &[u8] {
        self.cx.reply.buffer_mut().truncate(self.reply_start);
        self.cx.reply.set_protocol(protocol);
        let renamed = renaming::with_own_name(arguments);
        let own = renamed.as_ref().ok().and_then(Option::as_deref);
        let arguments = own.unwrap_or(arguments);
        let allowed = match renamed {
            Ok(_) => self.check_allowed(arguments),
            Err(_) => Err(unknown_command(arguments)),
        };
        match allowed {
            Ok(command) => dispatch::run(self.cx, command, arguments),
            Err(error) => {
                table::named(arguments)
                    .inspect(|command| self.cx.server.stats.count_rejection(command.id));
                self.cx.reply.error(error.text());
            }
        }
        &self.cx.reply.as_bytes()[self.reply_start..]
    }

    fn permits(&self, arguments: &[&[u8]]) -> Option<bool> {
        let command = renaming::named_by_client(arguments)?;
        Some(permissions::is_allowed(self.cx, command, arguments))
    }
}

impl Drop for Caller<'_, '_> {
    fn drop(&mut self) {
        self.cx.reply.buffer_mut().truncate(self.reply_start);
        self.cx.reply.set_protocol(self.protocol);
        let client = &mut *self.cx.client;
        client.modes.remove(Modes::SCRIPT);
        (client.database, client.blocking) = (self.database, self.blocking);
        client.last_command = self.last_command;
        client.lap = self
            .is_timed_by_laps
            .then(|| self.cx.server.stats.stopwatch.raw());
    }
}
