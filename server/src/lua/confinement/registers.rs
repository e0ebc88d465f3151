//! What is known of a function's registers at one instruction, over every path that leads there.

/// What a register holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Value {
    /// Anything through which no command can be run and `KEYS` cannot be changed.
    Plain,
    /// The function's string constant with this number.
    Text(u32),
    /// An element of `KEYS`, or nil.
    Key,
    /// `ipairs` or `pairs`, and the function that it returns.
    Pairs,
    Iterator,
    Unpack,
    /// The tables `KEYS` and `redis`, and `redis.call` or `redis.pcall`.
    Keys,
    Api,
    Command,
    /// Perhaps one of those three.
    Unknown,
}

impl Value {
    /// Whether it may go where it cannot be followed, as into a table or another function.
    pub fn may_escape(self) -> bool {
        !matches!(self, Self::Keys | Self::Api | Self::Command | Self::Unknown)
    }

    fn or(self, other: Self) -> Self {
        match self.may_escape() && other.may_escape() {
            _ if self == other => self,
            true => Self::Plain,
            false => Self::Unknown,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Capture {
    None,
    /// A closure may change it at any time, so it counts as [`Value::Plain`].
    Shared,
    /// A closure relies on its value, so nobody may change it.
    Frozen,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Register {
    pub value: Value,
    pub capture: Capture,
}

/// Each method fails with `None` if the script does something that cannot be followed.
#[derive(Clone)]
pub(super) struct Registers {
    all: Vec<Register>,
    /// The register that stands for all results of the call before, whose number is not known.
    pub open: usize,
}

impl Registers {
    pub fn new(count: usize) -> Self {
        let (value, capture) = (Value::Plain, Capture::None);
        Self {
            // Open results begin in the register after the last.
            all: vec![Register { value, capture }; count + 1],
            open: 0,
        }
    }

    pub fn get(&self, number: usize) -> Option<Value> {
        Some(self.all.get(number)?.value)
    }

    pub fn let_escape(&self, numbers: impl IntoIterator<Item = usize>) -> Option<()> {
        (numbers.into_iter()).try_for_each(|number| self.get(number)?.may_escape().then_some(()))
    }

    pub fn set(&mut self, number: usize, value: Value) -> Option<()> {
        let register = self.all.get_mut(number)?;
        match register.capture {
            Capture::None => register.value = value,
            Capture::Shared if value.may_escape() => {}
            Capture::Shared | Capture::Frozen => return None,
        }
        Some(())
    }

    pub fn fill(&mut self, numbers: impl IntoIterator<Item = usize>, value: Value) -> Option<()> {
        (numbers.into_iter()).try_for_each(|number| self.set(number, value))
    }

    /// A call leaves anything in the registers from its own on.
    pub fn spoil_from(&mut self, first: usize) -> Option<()> {
        self.fill(first..self.all.len(), Value::Unknown)
    }

    /// Makes a register the upvalue of a closure.
    pub fn capture(&mut self, number: usize) -> Option<Register> {
        let register = self.all.get_mut(number)?;
        if matches!(register.value, Value::Plain | Value::Text(_)) {
            register.value = Value::Plain;
            register.capture = register.capture.max(Capture::Shared);
        } else {
            register.capture = Capture::Frozen;
        }
        Some(*register)
    }

    /// The variables from `first` on have gone out of scope, and their closures keep copies.
    pub fn close_from(&mut self, first: usize) {
        (self.all.iter_mut().skip(first)).for_each(|register| register.capture = Capture::None);
    }

    /// Adds another path, and returns whether less is known now.
    pub fn merge(&mut self, other: &Self) -> bool {
        let mut has_changed = false;
        for (own, other) in self.all.iter_mut().zip(&other.all) {
            let merged = Register {
                value: own.value.or(other.value),
                capture: own.capture.max(other.capture),
            };
            has_changed |= std::mem::replace(own, merged) != merged;
        }
        has_changed
    }
}
