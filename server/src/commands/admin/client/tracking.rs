//! `CLIENT TRACKING` and the subcommands around it.

use std::collections::BTreeSet;
use std::ops::Bound::{Included, Unbounded};

use super::on_or_off;
use crate::commands::arguments::{Options, integer, is};
use crate::engine::clients::name_bytes;
use crate::engine::notifications::tracking::{TrackingMode, TrackingOptions};
use crate::engine::{Arguments, CommandError, Context, Modes, Outcome};

/// For one client's prefixes, with what keeping each costs.
const PREFIX_BYTES_MAX: usize = 4 << 20;

#[derive(Default)]
struct Request<'a> {
    redirect: Option<u64>,
    prefixes: Vec<&'a [u8]>,
    broadcast: bool,
    opt_in: bool,
    opt_out: bool,
    no_loop: bool,
}

pub(super) fn tracking(cx: &mut Context, arguments: Arguments) -> Outcome {
    let request = parse(cx, &arguments[3..])?;
    if on_or_off(arguments[2])? {
        let options = settle(
            request,
            cx.server
                .notifications
                .tracking
                .options(cx.client.handle.id),
        )?;
        cx.client.start_tracking(cx.server, options);
    } else {
        cx.client.stop_tracking(cx.server);
    }
    cx.reply.ok();
    Ok(())
}

fn parse<'a>(cx: &Context, words: Arguments<'a>) -> Outcome<Request<'a>> {
    let (mut request, mut options) = (Request::default(), Options(words));
    while let Some(option) = options.next() {
        match &option.to_ascii_lowercase()[..] {
            b"redirect" => {
                let text = options.value()?;
                if request.redirect.is_some() {
                    return Err(CommandError::fixed(
                        "ERR A client can only redirect to a single other client",
                    ));
                }
                let id = *request.redirect.insert(integer(text)? as u64);
                if !cx.server.clients.by_id.contains_key(&id) {
                    return Err(CommandError::fixed(
                        "ERR The client ID you want redirect to does not exist",
                    ));
                }
            }
            b"prefix" => request.prefixes.push(options.value()?),
            b"bcast" => request.broadcast = true,
            b"optin" => request.opt_in = true,
            b"optout" => request.opt_out = true,
            b"noloop" => request.no_loop = true,
            _ => return Err(CommandError::SYNTAX),
        }
    }
    Ok(request)
}

/// The options that `request` gives a client that has the `current` ones.
fn settle(request: Request, current: Option<TrackingOptions>) -> Outcome<TrackingOptions> {
    use TrackingMode::{Broadcast, OptIn, OptOut, Reads};
    let Request {
        broadcast,
        opt_in,
        opt_out,
        ..
    } = request;
    let old_mode = current.as_ref().map(|options| options.mode);
    let refuse = |text| Err(CommandError::fixed(text));
    if !broadcast && !request.prefixes.is_empty() {
        return refuse("ERR PREFIX option requires BCAST mode to be enabled");
    }
    if old_mode.is_some_and(|mode| (mode == Broadcast) != broadcast) {
        return refuse(
            "ERR You can't switch BCAST mode on/off before disabling tracking for this client, \
             and then re-enabling it with a different mode.",
        );
    }
    let mode = match (broadcast, opt_in, opt_out) {
        (true, false, false) => Broadcast,
        (true, ..) => return refuse("ERR OPTIN and OPTOUT are not compatible with BCAST"),
        (false, true, true) => {
            return refuse("ERR You can't specify both OPTIN mode and OPTOUT mode");
        }
        (false, true, false) => OptIn,
        (false, false, true) => OptOut,
        (false, false, false) => Reads,
    };
    if matches!(
        (old_mode, mode),
        (Some(OptIn), OptOut) | (Some(OptOut), OptIn)
    ) {
        return refuse(
            "ERR You can't switch OPTIN/OPTOUT mode before disabling tracking for this client, \
             and then re-enabling it with a different mode.",
        );
    }
    let current = current.unwrap_or_default();
    let added_bytes: usize = request.prefixes.iter().map(|it| name_bytes(it)).sum();
    if current.bytes() + added_bytes > PREFIX_BYTES_MAX {
        return refuse("ERR too many prefixes for one client, or too long ones");
    }
    let mut prefixes = current.prefixes;
    let mut added = BTreeSet::new();
    for &prefix in &request.prefixes {
        if let Some(existing) = overlapping(&prefixes, prefix) {
            return Err(overlap_error(prefix, "an existing", existing));
        }
        if let Some(earlier) = overlapping(&added, prefix) {
            return Err(overlap_error(earlier, "another provided", prefix));
        }
        added.insert(prefix.to_vec());
    }
    if broadcast && added.is_empty() {
        // The empty prefix covers every key.
        added.insert(Vec::new());
    }
    prefixes.append(&mut added);
    Ok(TrackingOptions {
        mode,
        redirect: request.redirect,
        is_redirect_broken: false,
        skips_own_writes: request.no_loop,
        prefixes,
    })
}

/// Among prefixes that do not overlap each other, only a neighbour in order can overlap a new one.
fn overlapping<'a>(prefixes: &'a BTreeSet<Vec<u8>>, new: &[u8]) -> Option<&'a [u8]> {
    let before = prefixes
        .range::<[u8], _>((Unbounded, Included(new)))
        .next_back();
    let after = prefixes.range::<[u8], _>((Included(new), Unbounded)).next();
    let found = before
        .filter(|it| new.starts_with(it))
        .or(after.filter(|it| it.starts_with(new)));
    found.map(Vec::as_slice)
}

fn overlap_error(first: &[u8], relation: &str, second: &[u8]) -> CommandError {
    let start = CommandError::quoting(
        "ERR Prefix '",
        first,
        &format!("' overlaps with {relation}"),
    );
    let end = CommandError::quoting(
        " prefix '",
        second,
        "'. Prefixes for a single client must not overlap.",
    );
    CommandError::new([start.text(), end.text()].concat())
}

pub(super) fn caching(cx: &mut Context, arguments: Arguments) -> Outcome {
    let options = cx.server.notifications.tracking.options(cx.client.handle.id).ok_or(CommandError::fixed(
        "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or \
         OPTOUT mode enabled",
    ))?;
    let (mode, refusal) = match arguments[2] {
        answer if is(answer, "yes") => (
            TrackingMode::OptIn,
            "ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.",
        ),
        answer if is(answer, "no") => (
            TrackingMode::OptOut,
            "ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.",
        ),
        _ => return Err(CommandError::SYNTAX),
    };
    if options.mode != mode {
        return Err(CommandError::fixed(refusal));
    }
    cx.client.modes.insert(Modes::CACHING);
    cx.reply.ok();
    Ok(())
}

/// -1 without tracking, and 0 if the client gets its own invalidations.
pub(super) fn redirection(options: Option<&TrackingOptions>) -> i64 {
    options.map_or(-1, |options| options.redirect.unwrap_or(0) as i64)
}

pub(super) fn getredir(cx: &mut Context, _: Arguments) -> Outcome {
    cx.reply.integer(redirection(
        cx.server
            .notifications
            .tracking
            .options(cx.client.handle.id)
            .as_ref(),
    ));
    Ok(())
}

pub(super) fn trackinginfo(cx: &mut Context, _: Arguments) -> Outcome {
    let options = cx
        .server
        .notifications
        .tracking
        .options(cx.client.handle.id);
    let redirect = redirection(options.as_ref());
    let mut flags = vec![if options.is_some() { "on" } else { "off" }];
    let options = options.unwrap_or_default();
    let (mode, caching) = match options.mode {
        TrackingMode::Reads => (None, None),
        TrackingMode::Broadcast => (Some("bcast"), None),
        TrackingMode::OptIn => (Some("optin"), Some("caching-yes")),
        TrackingMode::OptOut => (Some("optout"), Some("caching-no")),
    };
    flags.extend(mode);
    flags.extend(caching.filter(|_| cx.client.modes.contains(Modes::CACHING)));
    flags.extend(options.skips_own_writes.then_some("noloop"));
    flags.extend(options.is_redirect_broken.then_some("broken_redirect"));
    cx.reply.map(3);
    cx.reply.bulk("flags");
    cx.reply.set(flags.len());
    flags.iter().for_each(|flag| cx.reply.bulk(flag));
    cx.reply.bulk("redirect");
    cx.reply.integer(redirect);
    cx.reply.bulk("prefixes");
    cx.reply.bulks(options.prefixes);
    Ok(())
}
