//! The server's users, and which of them each client is.
//!
//! Dispatch checks no rights while the default user may do everything and is the client's user.
//! [`Modes::NAMED_USER`] and [`Condition::DEFAULT_USER_RESTRICTED`] say when that is not so.

use std::collections::HashSet;
use std::sync::Arc;

use parking_lot::Mutex;

use super::{Client, ClientHandle, Condition, Modes, Server};
use crate::acl::{Account, Accounts, DEFAULT_USER, Log, User};
use crate::config::{Config, Password};

#[derive(Default)]
pub struct Access {
    pub accounts: Accounts,
    pub log: Mutex<Log>,
    /// The `requirepass` that the default user was last given. Whoever changes users holds this.
    applied_password: Mutex<Password>,
}

impl Access {
    /// Whether a new connection is the default user's without `AUTH`.
    pub fn is_open(&self) -> bool {
        let user = self.accounts.default.user();
        user.is_enabled && user.has_no_password()
    }
}

impl Server {
    /// Makes the only change to users that is under way, and applies it to their connections.
    /// `change` gets `requirepass`.
    pub fn change_users<T>(&self, change: impl FnOnce(&Accounts, &Password) -> T) -> T {
        let password = self.access.applied_password.lock();
        let outcome = change(&self.access.accounts, &password);
        let is_restricted = !self.access.accounts.default.user().is_unrestricted();
        self.conditions
            .set(Condition::DEFAULT_USER_RESTRICTED, is_restricted);
        self.notifications.channels.close_unauthorized();
        outcome
    }

    /// Closes the connections of accounts that are gone. That of `caller` gets its reply first.
    pub fn close_connections(&self, accounts: &[Arc<Account>], caller: &mut Client) {
        let accounts: HashSet<_> = accounts.iter().map(Arc::as_ptr).collect();
        for handle in &self.clients.by_id {
            let account = handle.account.load();
            if (account.as_ref()).is_some_and(|it| accounts.contains(&Arc::as_ptr(it))) {
                match handle.id == caller.handle.id {
                    true => caller.is_closing = true,
                    false => handle.kill(),
                }
            }
        }
    }

    /// A new `requirepass` becomes the default user's only password.
    pub(super) fn apply_access_config(&self) {
        let mut applied = self.access.applied_password.lock();
        let config = self.config.load();
        if applied.reveal() != config.requirepass.reveal() {
            *applied = config.requirepass.clone();
            let user = User::clone(&self.access.accounts.default.user());
            let user = user.with_only_password(applied.reveal());
            self.access.accounts.set(DEFAULT_USER, user);
        }
    }

    /// The settings with the present users among them, unless those have a file of their own.
    pub fn config_with_users(&self) -> Config {
        let password = self.access.applied_password.lock();
        let mut config = Config::clone(&self.config.load());
        if config.aclfile.is_none() {
            // A default user that `requirepass` alone describes gets no line, which would outrank it.
            let implied = User::unrestricted(password.reveal());
            let mut accounts = self.access.accounts.all();
            accounts.retain(|it| it.name != DEFAULT_USER || **it.user() != implied);
            config.users = accounts.iter().map(|it| it.describe()).collect();
        }
        config
    }
}

impl Client {
    pub fn needs_password(&self, server: &Server) -> bool {
        self.modes.contains(Modes::UNAUTHENTICATED) && !server.access.is_open()
    }

    /// False if no rule can refuse it anything.
    #[inline]
    pub fn may_be_restricted(&self, server: &Server) -> bool {
        let conditions = server.conditions.get();
        (self.modes.contains(Modes::NAMED_USER)
            || conditions.contains(Condition::DEFAULT_USER_RESTRICTED))
            && !self.modes.contains(Modes::PRIMARY)
    }

    pub fn log_in(&mut self, account: Arc<Account>) {
        self.modes.remove(Modes::UNAUTHENTICATED);
        self.modes
            .set(Modes::NAMED_USER, account.name != DEFAULT_USER);
        self.handle.account.store(Some(account));
    }

    /// Gives it the identity of a new connection.
    pub(super) fn log_out(&mut self, server: &Server) {
        self.log_in(server.access.accounts.default.clone());
        self.modes
            .set(Modes::UNAUTHENTICATED, !server.access.is_open());
    }
}

impl ClientHandle {
    /// Safe to show in one field of `CLIENT LIST`.
    pub fn user_name(&self) -> String {
        match &*self.account.load() {
            Some(account) => crate::remote::printable(&account.name).replace(' ', "?"),
            None => "(superuser)".into(),
        }
    }

    pub fn is_logged_in_to(&self, account: &Arc<Account>) -> bool {
        (self.account.load().as_ref()).is_some_and(|own| Arc::ptr_eq(own, account))
    }

    pub(super) fn may_listen_to(&self, name: &[u8], is_pattern: bool) -> bool {
        let account = self.account.load();
        (account.as_ref()).is_none_or(|it| it.user().allows_channel(name, is_pattern))
    }
}
