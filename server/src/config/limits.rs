//! The settings that bound what clients can make the server hold.

use super::Config;
use super::syntax::{Integer, Own, Syntax, Words, parse_size, split_words};

/// A value needs room twice: in its request or reply, and in the store.
const CLIENTS_SHARE_DIVISOR: u64 = 2;
const CONTAINED_CLIENTS_SHARE_DIVISOR: u64 = 8;
const CLIENTS_BYTES_MIN: u64 = 8 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientClass {
    Normal,
    Replica,
    Subscriber,
}

/// A client is dropped once its unsent output passes `hard_bytes`, or has stayed above `soft_bytes`
/// for `soft_seconds`. A size of 0 is no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputLimit {
    pub hard_bytes: u64,
    pub soft_bytes: u64,
    pub soft_seconds: u64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct OutputLimits([OutputLimit; 3]);

impl OutputLimits {
    pub fn of(&self, class: ClientClass) -> OutputLimit {
        self.0[class as usize]
    }
}

impl Syntax<OutputLimits> for Own {
    fn parse(&self, text: &[u8]) -> Result<OutputLimits, String> {
        let mut limits = OutputLimits::default();
        self.update(&mut limits, text)?;
        Ok(limits)
    }

    /// Classes that are not named keep their limits.
    fn update(&self, value: &mut OutputLimits, text: &[u8]) -> Result<(), String> {
        let mut limits = *value;
        for words in split_words(text).collect::<Vec<_>>().chunks(4) {
            let &[class, hard, soft, seconds] = words else {
                return Err("Wrong number of arguments in buffer limit configuration.".into());
            };
            let class = match &class.to_ascii_lowercase()[..] {
                b"normal" => ClientClass::Normal,
                b"replica" | b"slave" => ClientClass::Replica,
                b"pubsub" => ClientClass::Subscriber,
                _ => {
                    return Err(
                        "Invalid client class specified in buffer limit configuration.".into(),
                    );
                }
            };
            let (Some(hard_bytes), Some(soft_bytes), Ok(soft_seconds)) = (
                parse_size(hard),
                parse_size(soft),
                Integer(0, i64::MAX).parse(seconds),
            ) else {
                return Err(
                    "Error in hard, soft or soft_seconds setting in buffer limit configuration."
                        .into(),
                );
            };
            limits.0[class as usize] = OutputLimit {
                hard_bytes,
                soft_bytes,
                soft_seconds,
            };
        }
        *value = limits;
        Ok(())
    }

    fn print(&self, limits: &OutputLimits) -> Vec<u8> {
        let classes = ["normal", "slave", "pubsub"].iter().zip(limits.0);
        let classes = classes.map(|(name, it)| {
            format!(
                "{name} {} {} {}",
                it.hard_bytes, it.soft_bytes, it.soft_seconds
            )
        });
        classes.collect::<Vec<_>>().join(" ").into()
    }

    fn hint(&self) -> String {
        "class hard soft seconds ...".into()
    }

    fn words(&self) -> Words {
        Words::Many
    }
}

/// What all clients' buffers may take together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientsShare {
    Auto,
    Bytes(u64),
    Percent(u64),
}

impl Syntax<ClientsShare> for Own {
    fn parse(&self, text: &[u8]) -> Result<ClientsShare, String> {
        let share = match text.strip_suffix(b"%") {
            Some(number) => match Integer(0, i64::MAX).parse(number) {
                Ok(101..) => return Err("percentage argument must be less or equal to 100".into()),
                percent => percent.ok().map(ClientsShare::Percent),
            },
            None if text.eq_ignore_ascii_case(b"auto") => Some(ClientsShare::Auto),
            None => parse_size(text).map(ClientsShare::Bytes),
        };
        share.ok_or_else(|| "argument must be a memory or percent value".into())
    }

    fn print(&self, share: &ClientsShare) -> Vec<u8> {
        match share {
            ClientsShare::Auto => "auto".into(),
            ClientsShare::Bytes(bytes) => bytes.to_string().into(),
            ClientsShare::Percent(percent) => format!("{percent}%").into(),
        }
    }

    fn hint(&self) -> String {
        "size|percent|auto".into()
    }
}

impl Config {
    /// What a training may take when memory is full.
    pub fn training_bytes(&self) -> u64 {
        self.maxmemory / 32 + (8 << 20)
    }

    /// The part of that which may pass `maxmemory`, so that a training cannot empty a small cache.
    pub fn training_overdraft_bytes(&self) -> u64 {
        self.training_bytes().saturating_sub(self.maxmemory / 6)
    }

    /// What clients' buffers may take while there is room for them, or `usize::MAX` for no limit.
    pub fn clients_bytes_with_room(&self) -> usize {
        self.clients_bytes(CLIENTS_SHARE_DIVISOR)
    }

    /// What they may take on top of full memory, which a container has to have room for.
    pub fn clients_bytes_max(&self) -> usize {
        match self.origin.container_bytes {
            Some(bytes) if bytes / 2 < self.maxmemory => {
                self.clients_bytes(CONTAINED_CLIENTS_SHARE_DIVISOR)
            }
            _ => self.clients_bytes_with_room(),
        }
    }

    #[inline]
    fn clients_bytes(&self, auto_divisor: u64) -> usize {
        // Any less, and the command that would correct the setting could not be read.
        const USABLE_BYTES_MIN: u64 = 128 << 10;
        let bytes = match self.maxmemory_clients {
            ClientsShare::Auto if self.maxmemory == 0 => 0,
            ClientsShare::Auto => (self.maxmemory / auto_divisor).max(CLIENTS_BYTES_MIN),
            ClientsShare::Bytes(bytes) => bytes,
            ClientsShare::Percent(percent) => self.maxmemory / 100 * percent,
        };
        if bytes == 0 {
            usize::MAX
        } else {
            usize::try_from(bytes.max(USABLE_BYTES_MIN)).unwrap_or(usize::MAX)
        }
    }
}
