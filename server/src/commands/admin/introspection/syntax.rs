//! Parses a command's syntax into the arguments that `COMMAND DOCS` gives.

use blitzkv_protocol::ReplyWriter;

use crate::commands::dispatch::table::Command;

pub fn arguments(command: &Command) -> Vec<Argument> {
    sequence(&mut { command.spec.syntax })
}

pub struct Argument {
    form: Form,
    is_optional: bool,
    repeats: bool,
}

enum Form {
    Word(&'static str),
    Block(Vec<Argument>),
    OneOf(Vec<Argument>),
}

impl From<Form> for Argument {
    fn from(form: Form) -> Self {
        Self {
            form,
            is_optional: false,
            repeats: false,
        }
    }
}

/// Reads up to the end of `rest`, of a group or of a choice.
fn sequence(rest: &mut &'static str) -> Vec<Argument> {
    let mut arguments = Vec::new();
    while !rest.is_empty() && !rest.starts_with([']', ')', '|']) {
        let is_optional = rest.starts_with('[');
        let mut argument = if is_optional || rest.starts_with('(') {
            group(rest)
        } else {
            let word;
            (word, *rest) =
                rest.split_at(rest.find([' ', ']', ')', '|', '.']).unwrap_or(rest.len()));
            Form::Word(word).into()
        };
        argument.is_optional |= is_optional;
        argument.repeats |= rest.starts_with("...");
        *rest = rest.trim_start_matches(['.', ' ']);
        arguments.push(argument);
    }
    arguments
}

fn group(rest: &mut &'static str) -> Argument {
    let mut choices = Vec::new();
    while choices.is_empty() || rest.starts_with('|') {
        *rest = &rest[1..];
        choices.push(joined(sequence(rest), Form::Block));
    }
    *rest = &rest[1..];
    joined(choices, Form::OneOf)
}

fn joined(mut parts: Vec<Argument>, form: fn(Vec<Argument>) -> Form) -> Argument {
    if parts.len() == 1 {
        parts.remove(0)
    } else {
        form(parts).into()
    }
}

/// Writes the `arguments` field's value in `COMMAND DOCS`.
pub fn write(reply: &mut ReplyWriter, arguments: &[Argument]) {
    reply.array(arguments.len());
    for argument in arguments {
        let (name, kind, token, parts) = match &argument.form {
            Form::Word(word) if word.starts_with(char::is_uppercase) => {
                (*word, "pure-token", Some(word), None)
            }
            Form::Word(word @ ("key" | "source" | "destination")) => (*word, "key", None, None),
            Form::Word(word) => (*word, "string", None, None),
            Form::Block(parts) => ("group", "block", None, Some(parts)),
            Form::OneOf(parts) => ("choice", "oneof", None, Some(parts)),
        };
        let flags = [
            ("optional", argument.is_optional),
            ("multiple", argument.repeats),
        ];
        let flags: Vec<_> = flags
            .iter()
            .filter(|(_, holds)| *holds)
            .map(|(flag, _)| flag)
            .collect();
        reply.map(
            2 + usize::from(token.is_some() || parts.is_some()) + usize::from(!flags.is_empty()),
        );
        ["name", &name.to_lowercase(), "type", kind]
            .iter()
            .for_each(|word| reply.bulk(word));
        if let Some(token) = token {
            reply.bulk("token");
            reply.bulk(token);
        }
        if !flags.is_empty() {
            reply.bulk("flags");
            super::write_statuses(reply, &flags);
        }
        if let Some(parts) = parts {
            reply.bulk("arguments");
            write(reply, parts);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::commands::dispatch::table;

    fn fewest_words(argument: &Argument) -> usize {
        match &argument.form {
            _ if argument.is_optional => 0,
            Form::Word(_) => 1,
            Form::Block(parts) => parts.iter().map(fewest_words).sum(),
            Form::OneOf(parts) => parts.iter().map(fewest_words).min().unwrap(),
        }
    }

    #[test]
    fn syntax_agrees_with_arity() {
        for command in table::all().iter().filter(|it| it.subcommands().is_empty()) {
            let words = command.full_name.split('|').count()
                + arguments(command).iter().map(fewest_words).sum::<usize>();
            assert_eq!(
                words,
                command.spec.arity.unsigned_abs() as usize,
                "the syntax of {}",
                command.full_name
            );
        }
    }
}
