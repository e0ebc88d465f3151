//! Publishing and subscribing. Shard channels are simply a second set of names.

use crate::commands::arguments::{pattern, unknown_subcommand};
use crate::engine::notifications::blocking::Blocking;
use crate::engine::notifications::pubsub::Topic::{self, Channel, Pattern, ShardChannel};
use crate::engine::{Arguments, Channels, CommandError, Context, Flags, Keys, Outcome, Spec};

const QUERY: Flags = Flags::PUBSUB.union(Flags::ANY_TIME);
const LISTEN: Flags = QUERY
    .union(Flags::NOSCRIPT)
    .union(Flags::ALLOW_SUBSCRIBED)
    .union(Flags::REPLIES_WITH_MESSAGES);
const SEND: Flags = QUERY.union(Flags::FAST).union(Flags::MAY_REPLICATE);

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("psubscribe", -2, LISTEN, Keys::None, |cx, arguments| subscribe(cx, arguments, Pattern), "Listens to the channels that match patterns.")
        .syntax("pattern...").channels(Channels::Patterns),
    Spec::new("publish", 3, SEND, Keys::None, |cx, arguments| publish(cx, arguments, Channel), "Sends a message to a channel.")
        .syntax("channel message").channels(Channels::First),
    Spec::container("pubsub", SUBCOMMANDS, "Reports on channels and their listeners."),
    Spec::new("punsubscribe", -1, LISTEN, Keys::None, |cx, arguments| unsubscribe(cx, arguments, Pattern), "Stops listening to patterns.")
        .syntax("[pattern]..."),
    Spec::new("spublish", 3, SEND, Keys::None, |cx, arguments| publish(cx, arguments, ShardChannel), "Sends a message to a shard channel.")
        .syntax("channel message").channels(Channels::First),
    Spec::new("ssubscribe", -2, LISTEN, Keys::None, |cx, arguments| subscribe(cx, arguments, ShardChannel), "Listens to shard channels.")
        .syntax("channel...").channels(Channels::All),
    Spec::new("subscribe", -2, LISTEN, Keys::None, |cx, arguments| subscribe(cx, arguments, Channel), "Listens to channels.")
        .syntax("channel...").channels(Channels::All),
    Spec::new("sunsubscribe", -1, LISTEN, Keys::None, |cx, arguments| unsubscribe(cx, arguments, ShardChannel), "Stops listening to shard channels.")
        .syntax("[channel]..."),
    Spec::new("unsubscribe", -1, LISTEN, Keys::None, |cx, arguments| unsubscribe(cx, arguments, Channel), "Stops listening to channels.")
        .syntax("[channel]..."),
];

#[rustfmt::skip]
const SUBCOMMANDS: &[Spec] = &[
    Spec::new("channels", -2, QUERY, Keys::None, |cx, arguments| channels(cx, arguments, Channel), "Lists the channels that have listeners.")
        .syntax("[pattern]"),
    Spec::new("numpat", 2, QUERY, Keys::None, numpat, "Counts the patterns that have listeners."),
    Spec::new("numsub", -2, QUERY, Keys::None, |cx, arguments| numsub(cx, arguments, Channel), "Counts the listeners of channels.")
        .syntax("[channel]..."),
    Spec::new("shardchannels", -2, QUERY, Keys::None, |cx, arguments| channels(cx, arguments, ShardChannel), "Lists the shard channels that have listeners.")
        .syntax("[pattern]"),
    Spec::new("shardnumsub", -2, QUERY, Keys::None, |cx, arguments| numsub(cx, arguments, ShardChannel), "Counts the listeners of shard channels.")
        .syntax("[channel]..."),
];

fn publish(cx: &mut Context, arguments: Arguments, topic: Topic) -> Outcome {
    let (channels, channel, message) = (
        &cx.server.notifications.channels,
        arguments[1],
        arguments[2],
    );
    cx.reply.count(match topic {
        ShardChannel => channels.publish_to_shard(channel, message),
        _ => channels.publish(channel, message),
    });
    cx.forward_to_replicas(arguments);
    Ok(())
}

fn subscribe(cx: &mut Context, arguments: Arguments, topic: Topic) -> Outcome {
    if topic == ShardChannel && matches!(cx.client.blocking, Blocking::Forbidden) {
        return Err(CommandError::fixed(
            "ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client",
        ));
    }
    if topic == Pattern {
        arguments[1..]
            .iter()
            .try_for_each(|text| pattern(text).map(drop))?;
    }
    for name in &arguments[1..] {
        cx.client.subscribe(cx.server, topic, name);
        confirm(cx, arguments, topic, Some(name));
    }
    Ok(())
}

fn unsubscribe(cx: &mut Context, arguments: Arguments, topic: Topic) -> Outcome {
    let names = match &arguments[1..] {
        [] => cx.client.subscriptions.names(topic),
        names => names.iter().map(|name| name.to_vec()).collect(),
    };
    if names.is_empty() {
        confirm(cx, arguments, topic, None);
    }
    for name in names {
        cx.client.unsubscribe(cx.server, topic, &name);
        cx.deliver_mail();
        confirm(cx, arguments, topic, Some(&name));
    }
    Ok(())
}

fn confirm(cx: &mut Context, arguments: Arguments, topic: Topic, name: Option<&[u8]>) {
    let subscriptions = &cx.client.subscriptions;
    cx.reply.push(3);
    cx.reply.bulk(arguments[0].to_ascii_lowercase());
    cx.reply.bulk_or_null(name);
    cx.reply.count(match topic {
        ShardChannel => subscriptions.count(ShardChannel),
        _ => subscriptions.count(Channel) + subscriptions.count(Pattern),
    });
}

fn channels(cx: &mut Context, arguments: Arguments, topic: Topic) -> Outcome {
    let pattern = match arguments[2..] {
        [] => b"*",
        [text] => pattern(text)?,
        _ => return Err(unknown_subcommand(arguments)),
    };
    cx.reply
        .bulks(cx.server.notifications.channels.names(topic, pattern));
    Ok(())
}

fn numpat(cx: &mut Context, _: Arguments) -> Outcome {
    cx.reply
        .count(cx.server.notifications.channels.count(Pattern));
    Ok(())
}

fn numsub(cx: &mut Context, arguments: Arguments, topic: Topic) -> Outcome {
    cx.reply.array(2 * arguments[2..].len());
    for name in &arguments[2..] {
        cx.reply.bulk(name);
        cx.reply
            .count(cx.server.notifications.channels.listener_count(topic, name));
    }
    Ok(())
}
