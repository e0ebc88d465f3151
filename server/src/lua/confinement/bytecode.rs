//! Reads what Lua 5.1 on this machine dumps of a function that it has compiled.

const HEADER_BYTES: usize = 12;

/// A function's code, and the functions that are defined in it.
pub(super) struct Prototype<'a> {
    pub upvalue_count: usize,
    pub register_count: usize,
    pub code: Vec<Instruction>,
    /// `None` for those that are not strings.
    pub constants: Vec<Option<&'a [u8]>>,
    pub children: Vec<Self>,
}

#[derive(Clone, Copy)]
pub(super) struct Instruction(u32);

/// In the engine's order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Operation {
    Move,
    LoadConstant,
    LoadBoolean,
    LoadNil,
    GetUpvalue,
    GetGlobal,
    GetTable,
    SetGlobal,
    SetUpvalue,
    SetTable,
    NewTable,
    Method,
    Arithmetic,
    Negate,
    /// `not` and `#`.
    Inspect,
    Concatenate,
    Jump,
    Compare,
    Test,
    TestSet,
    Call,
    TailCall,
    Return,
    ForLoop,
    ForPrepare,
    Iterate,
    SetList,
    Close,
    Closure,
    Varargs,
}

impl Instruction {
    pub fn operation(self) -> Option<Operation> {
        use Operation::*;
        #[rustfmt::skip]
        const BY_NUMBER: [Operation; 38] = [
            Move, LoadConstant, LoadBoolean, LoadNil, GetUpvalue, GetGlobal, GetTable, SetGlobal,
            SetUpvalue, SetTable, NewTable, Method, Arithmetic, Arithmetic, Arithmetic, Arithmetic,
            Arithmetic, Arithmetic, Negate, Inspect, Inspect, Concatenate, Jump, Compare, Compare,
            Compare, Test, TestSet, Call, TailCall, Return, ForLoop, ForPrepare, Iterate, SetList,
            Close, Closure, Varargs,
        ];
        BY_NUMBER.get(self.0 as usize & 0x3f).copied()
    }

    /// A, B and C.
    pub fn operands(self) -> [usize; 3] {
        [self.0 >> 6 & 0xff, self.0 >> 23, self.0 >> 14 & 0x1ff].map(|it| it as usize)
    }

    /// B and C as one number.
    pub fn wide(self) -> usize {
        (self.0 >> 14) as usize
    }

    /// Where it jumps, if `next` is the instruction after it.
    pub fn target(self, next: usize) -> Option<usize> {
        (next + self.wide()).checked_sub((1 << 17) - 1)
    }
}

pub(super) fn read(dump: &[u8]) -> Option<Prototype<'_>> {
    let mut input = Input(dump.get(HEADER_BYTES..)?);
    let main = input.prototype()?;
    input.0.is_empty().then_some(main)
}

struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    /// The compiler bounds how deeply functions nest.
    fn prototype(&mut self) -> Option<Prototype<'a>> {
        let (_source, _lines) = (self.string()?, self.take::<8>()?);
        let [upvalues, _parameters, _has_varargs, registers] = self.take()?;
        let prototype = Prototype {
            upvalue_count: upvalues.into(),
            register_count: registers.into(),
            code: self.list(|it| Some(Instruction(u32::from_ne_bytes(it.take()?))))?,
            constants: self.list(Self::constant)?,
            children: self.list(Self::prototype)?,
        };
        let _lines = self.list(Self::take::<4>)?;
        let _locals = self.list(|it| Some((it.string()?, it.take::<8>()?)))?;
        let _upvalue_names = self.list(Self::string)?;
        Some(prototype)
    }

    fn constant(&mut self) -> Option<Option<&'a [u8]>> {
        match self.take()? {
            [0] => Some(None),
            [1] => self.take::<1>().map(|_boolean| None),
            [3] => self.take::<8>().map(|_number| None),
            [4] => self.string().map(Some),
            _ => None,
        }
    }

    fn list<T>(&mut self, item: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let count = u32::from_ne_bytes(self.take()?);
        (0..count).map(|_| item(self)).collect()
    }

    fn string(&mut self) -> Option<&'a [u8]> {
        let length = usize::from_ne_bytes(self.take()?);
        let with_terminator = self.0.split_off(..length)?;
        Some(&with_terminator[..length.saturating_sub(1)])
    }

    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }
}
