//! Loading users at start-up, and `ACL LOAD` and `SAVE`.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::vocabulary;
use crate::acl::{self, Account, Accounts, DEFAULT_USER, User, Users};
use crate::engine::{Arguments, CommandError, Context, Outcome, Server};
use crate::formats;

const FILE_BYTES_MAX: u64 = 64 << 20;

/// Replaces the users by those that the settings give, or changes nothing. Returns the accounts
/// that are gone.
pub fn load_users(server: &Server) -> Result<Vec<Arc<Account>>, String> {
    let config = server.config.load_full();
    server.change_users(|accounts, password| {
        let mut users = match &config.aclfile {
            Some(_) if !config.users.is_empty() => {
                return Err("define users either in aclfile or with user lines, not both".into());
            }
            Some(path) => read(path, vocabulary(&config))?,
            None => acl::read_directives(&config.users, vocabulary(&config))?,
        };
        let default = users.remove(DEFAULT_USER);
        let mut default = default.unwrap_or_else(|| User::unrestricted(b""));
        // Redis would drop `requirepass` here, and so open a server that was meant to be closed.
        if default.has_no_password() {
            default = default.with_only_password(password.reveal());
        }
        users.insert(DEFAULT_USER.into(), default);
        Ok(accounts.replace(users))
    })
}

fn read(path: &Path, vocabulary: acl::Vocabulary) -> Result<Users, String> {
    let (shown, mut text) = (path.to_string_lossy(), Vec::new());
    File::open(path)
        .and_then(|file| file.take(FILE_BYTES_MAX + 1).read_to_end(&mut text))
        .and_then(|bytes| match bytes as u64 > FILE_BYTES_MAX {
            true => Err(io::ErrorKind::FileTooLarge.into()),
            false => Ok(()),
        })
        .map_err(|error| format!("Error loading ACLs, opening file '{shown}': {error}"))?;
    acl::read_file(&shown, &text, vocabulary)
}

pub(super) fn lines(accounts: &Accounts) -> Vec<Vec<u8>> {
    let line = |account: &Arc<Account>| [b"user ", &account.describe().join(&b' ')[..]].concat();
    accounts.all().iter().map(line).collect()
}

fn configured_path(server: &Server) -> Outcome<PathBuf> {
    server.config.load().aclfile.clone().ok_or(CommandError::fixed(
        "ERR This instance is not configured to use an ACL file. You may want to specify users via \
         the ACL SETUSER command and then issue a CONFIG REWRITE (assuming you have a \
         configuration file set) in order to store users in the configuration.",
    ))
}

pub(super) fn load(cx: &mut Context, _: Arguments) -> Outcome {
    configured_path(cx.server)?;
    let removed = load_users(cx.server).map_err(|why| CommandError::new(format!("ERR {why}")))?;
    cx.server.close_connections(&removed, cx.client);
    cx.reply.ok();
    Ok(())
}

pub(super) fn save(cx: &mut Context, _: Arguments) -> Outcome {
    let path = configured_path(cx.server)?;
    // Through a link, the target is replaced and the link stays.
    let path = fs::canonicalize(&path).unwrap_or(path);
    // As a change, it takes turns with the others, so the file is of one instant.
    let outcome = cx.server.change_users(|accounts, _| {
        formats::replace_any_file(&path, |file| {
            if let Ok(earlier) = fs::metadata(&path) {
                file.set_permissions(earlier.permissions())?;
            }
            let text = [lines(accounts).join(&b'\n'), vec![b'\n']].concat();
            Ok(file.write_all(&text)?)
        })
    });
    outcome.map_err(|error| {
        tracing::warn!("ACL SAVE failed: {error}");
        CommandError::fixed(
            "ERR There was an error trying to save the ACLs. Please check the server logs for \
             more information",
        )
    })?;
    cx.reply.ok();
    Ok(())
}
