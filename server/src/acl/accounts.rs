//! The users that exist now.

use std::collections::BTreeMap;
use std::sync::Arc;

use arc_swap::{ArcSwap, Guard};
use parking_lot::RwLock;

use super::definitions::Users;
use super::password::PasswordHash;
use super::user::User;

pub const DEFAULT_USER: &[u8] = b"default";

/// What a connection is logged in to. New rules apply to its connections at once.
pub struct Account {
    pub name: Vec<u8>,
    user: ArcSwap<User>,
}

impl Account {
    fn new(name: &[u8], user: User) -> Arc<Self> {
        Arc::new(Self {
            name: name.into(),
            user: ArcSwap::from_pointee(user),
        })
    }

    pub fn user(&self) -> Guard<Arc<User>> {
        self.user.load()
    }

    /// Its name and rules, as they follow `user` in a file.
    pub fn describe(&self) -> Vec<Vec<u8>> {
        [vec![self.name.clone()], self.user().describe()].concat()
    }

    /// A connection that has yet to notice that its account is gone must not be able to use it.
    fn close(&self) {
        self.user.store(Arc::new(User::new(false)));
    }
}

pub struct Accounts {
    pub default: Arc<Account>,
    by_name: RwLock<BTreeMap<Vec<u8>, Arc<Account>>>,
}

impl Default for Accounts {
    fn default() -> Self {
        let default = Account::new(DEFAULT_USER, User::unrestricted(b""));
        Self {
            by_name: RwLock::new([(DEFAULT_USER.into(), default.clone())].into()),
            default,
        }
    }
}

impl Accounts {
    pub fn find(&self, name: &[u8]) -> Option<Arc<Account>> {
        self.by_name.read().get(name).cloned()
    }

    /// In the order of their names.
    pub fn all(&self) -> Vec<Arc<Account>> {
        self.by_name.read().values().cloned().collect()
    }

    pub fn authenticate(&self, name: &[u8], password: &[u8]) -> Option<Arc<Account>> {
        // Hashing comes first, so that the time taken does not tell which names exist.
        let hash = PasswordHash::of(password);
        self.find(name).filter(|it| it.user().admits(&hash))
    }

    /// Makes the account if there is none.
    pub fn set(&self, name: &[u8], user: User) {
        let mut by_name = self.by_name.write();
        match by_name.get(name) {
            Some(account) => account.user.store(Arc::new(user)),
            None => _ = by_name.insert(name.into(), Account::new(name, user)),
        }
    }

    /// The default user stays.
    pub fn remove(&self, name: &[u8]) -> Option<Arc<Account>> {
        let removed = (name != DEFAULT_USER).then(|| self.by_name.write().remove(name))?;
        removed.inspect(|account| account.close())
    }

    /// Returns the accounts that are gone.
    pub fn replace(&self, users: Users) -> Vec<Arc<Account>> {
        let unlisted = self
            .all()
            .into_iter()
            .filter(|it| !users.contains_key(&it.name));
        let removed = unlisted.filter_map(|it| self.remove(&it.name)).collect();
        for (name, user) in users {
            self.set(&name, user);
        }
        removed
    }
}
