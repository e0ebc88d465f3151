//! The form of the table of settings.

use super::Config;
use super::inert::INERT;
use super::settings::SETTINGS;
use super::syntax::Words;

pub(super) struct Setting {
    /// The name, then its aliases.
    pub names: &'static [&'static str],
    pub group: &'static str,
    pub summary: &'static str,
    pub default: &'static str,
    pub when: When,
    pub words: fn() -> Words,
    pub hint: fn() -> String,
    /// Fails with the reason, and then changes nothing.
    pub parse: fn(&mut Config, &[u8]) -> Result<(), String>,
    pub print: fn(&Config) -> Vec<u8>,
}

/// When a setting can change.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum When {
    Startup,
    /// At start-up only, because it says where files are written. Redis words this refusal apart.
    Protected,
    /// Also through `CONFIG SET`.
    Live,
    /// At start-up, on any number of lines that each stand by themselves. `CONFIG GET` and `SET` do
    /// not know the name. The syntax reads one line's quoted words, and prints all the lines.
    Repeated,
}

impl Setting {
    pub fn name(&self) -> &'static str {
        self.names[0]
    }

    pub fn find(name: &[u8]) -> Option<&'static Self> {
        let is_name = |known: &&str| known.as_bytes().eq_ignore_ascii_case(name);
        let mut all = SETTINGS.iter().chain(INERT);
        all.find(|entry| entry.names.iter().any(is_name))
    }

    /// Those with an effect, then those without.
    pub fn all() -> impl Iterator<Item = &'static Self> {
        SETTINGS.iter().chain(Self::inert())
    }

    pub fn inert() -> impl Iterator<Item = &'static Self> {
        let has_effect = |name| SETTINGS.iter().any(|it| it.names.contains(&name));
        INERT.iter().filter(move |it| !has_effect(it.name()))
    }
}

macro_rules! settings {
    ($($group:literal {$(
        #[doc = $summary:literal]
        $field:ident: $type:ty = $default:literal, $syntax:expr, $when:ident, $($name:literal)|+;
    )*})*) => {
        #[derive(Clone)]
        pub struct Config {
            $($(#[doc = $summary] pub $field: $type,)*)*
            pub origin: super::Origin,
        }

        impl Default for Config {
            fn default() -> Self {
                Self {
                    $($($field: Syntax::<$type>::parse(&$syntax, $default.as_bytes())
                        .expect("a default is valid"),)*)*
                    origin: super::Origin::default(),
                }
            }
        }

        pub(super) static SETTINGS: &[super::table::Setting] = &[$($(super::table::Setting {
            names: &[$($name),+],
            group: $group,
            summary: $summary.trim_ascii(),
            default: $default,
            when: super::table::When::$when,
            words: || Syntax::<$type>::words(&$syntax),
            hint: || Syntax::<$type>::hint(&$syntax),
            parse: |config, text| Syntax::<$type>::update(&$syntax, &mut config.$field, text),
            print: |config| Syntax::<$type>::print(&$syntax, &config.$field),
        },)*)*];
    };
}
pub(super) use settings;
