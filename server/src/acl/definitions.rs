//! Users as files define them: the ACL file, and `user` lines in the configuration.

use std::collections::BTreeMap;

use super::accounts::DEFAULT_USER;
use super::selector::{Vocabulary, is_one_word};
use super::user::User;

pub type Users = BTreeMap<Vec<u8>, User>;

/// A wrong file could have a fault on each of a million lines.
const FAULTS_SHOWN_MAX: usize = 20;

pub fn is_user_name(name: &[u8]) -> bool {
    is_one_word(name)
}

/// Each line is a name and its rules. A fault shows no password.
pub fn read_directives(lines: &[Vec<Vec<u8>>], vocabulary: Vocabulary) -> Result<Users, String> {
    let mut users = Users::new();
    for (name, rules) in lines.iter().filter_map(|line| line.split_first()) {
        if !is_user_name(name) {
            return Err(
                "user: a name cannot hold spaces; give each rule as a word of its own".into(),
            );
        }
        let fault = |why: &str| format!("user {}: {why}", name.escape_ascii());
        // Redis 6.0, which had no channel rules, wrote this line for an open server.
        let predates_channels = name == DEFAULT_USER && rules.join(&b' ') == b"on nopass ~* +@all";
        let user = User::new(vocabulary.grants_channels || predates_channels);
        let user = user
            .with_rules(rules, vocabulary)
            .map_err(|bad| fault(&bad.summary()))?;
        if users.insert(name.clone(), user).is_some() {
            return Err(fault(
                "Duplicate user found. A user can only be defined once",
            ));
        }
    }
    Ok(users)
}

/// Fails with Redis's text, which shows no password.
pub fn read_file(path: &str, text: &[u8], vocabulary: Vocabulary) -> Result<Users, String> {
    let mut users = Users::new();
    let mut read_line = |number: usize, line: &[u8]| {
        let words: Vec<_> = line
            .split(|&byte| byte == b' ')
            .map(<[u8]>::trim_ascii)
            .collect();
        let [b"user", name, ref rules @ ..] = words[..] else {
            return Err(format!(
                "{path}:{number} should start with user keyword followed by the username. "
            ));
        };
        if !is_user_name(name) {
            return Err(format!(
                "{path}:{number}: username contains invalid characters. "
            ));
        }
        if users.contains_key(name) {
            let name = name.escape_ascii();
            return Err(format!(
                "WARNING: Duplicate user '{name}' found on line {number}. "
            ));
        }
        let user = User::new(vocabulary.grants_channels).with_rules(rules, vocabulary);
        let user = user.map_err(|bad| format!("{path}:{number}: {}. ", bad.summary()))?;
        users.insert(name.into(), user);
        Ok(())
    };
    let lines = (1..).zip(text.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii));
    let faults: String = lines
        .filter(|(_, line)| !line.is_empty())
        .filter_map(|(number, line)| read_line(number, line).err())
        .take(FAULTS_SHOWN_MAX)
        .collect();
    match faults.is_empty() {
        true => Ok(users),
        false => Err(faults
            + "WARNING: ACL errors detected, no change to the previously active ACL rules was \
               performed"),
    }
}
