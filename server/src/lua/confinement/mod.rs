//! Proves, from its compiled code, that a script uses no keys but those in `KEYS`.
//!
//! It follows `KEYS`, its elements and `redis.call` through every path and closure. The proof fails
//! as soon as the table or the function goes where it cannot be followed, so every command that the
//! script can run is found, with the arguments that are sure to be declared keys.

mod bytecode;
mod registers;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use bytecode::{Operation, Prototype};
use registers::{Capture, Register, Registers, Value};

/// Registers looked at, for each byte of code and in all. Beyond that there is no proof.
const WORK_PER_BYTE: usize = 64;
const WORK_MAX: usize = 1 << 19;
/// An operand from this on names a constant.
const FIRST_CONSTANT: usize = 256;

/// The globals that lead neither to `redis` nor to `KEYS`, as `_G` and `loadstring` do.
const PLAIN_GLOBALS: &str = "ARGV _VERSION assert bit cjson cmsgpack collectgarbage coroutine error \
    gcinfo getmetatable math next os pcall rawequal rawget rawset select setmetatable string struct \
    table tonumber tostring type xpcall";

/// One place at which a script runs a command.
pub struct CallSite<'a> {
    pub name: &'a [u8],
    /// For each argument after the name, whether it is sure to be a declared key.
    pub are_keys: Vec<bool>,
    /// The last of those stands for any number of arguments, as after `unpack`.
    pub is_open: bool,
}

/// Whether a command that is called so uses only declared keys.
pub type CallRule = fn(&CallSite) -> bool;

/// Whether `rule` is sure to hold for every command that the dumped function runs.
pub(super) fn holds_for(dump: &[u8], rule: CallRule) -> bool {
    let work_left = (dump.len() * WORK_PER_BYTE).min(WORK_MAX);
    let main = bytecode::read(dump);
    main.is_some_and(|main| Prover { rule, work_left }.function(&main, &[]).is_some())
}

/// Its methods give `None` when the proof fails.
struct Prover {
    rule: CallRule,
    work_left: usize,
}

/// A function with what its upvalues hold.
#[derive(Clone, Copy)]
struct Closure<'a> {
    prototype: &'a Prototype<'a>,
    upvalues: &'a [Register],
}

impl<'a> Closure<'a> {
    fn constant(self, number: usize) -> Option<Value> {
        let text = self.prototype.constants.get(number)?;
        Some(text.map_or(Value::Plain, |_| Value::Text(number as u32)))
    }

    /// A register's value or a constant.
    fn operand(self, registers: &Registers, operand: usize) -> Option<Value> {
        let constant = operand.checked_sub(FIRST_CONSTANT);
        constant.map_or_else(|| registers.get(operand), |number| self.constant(number))
    }

    fn text(self, value: Value) -> Option<&'a [u8]> {
        match value {
            Value::Text(number) => *self.prototype.constants.get(number as usize)?,
            _ => None,
        }
    }

    fn global(self, constant: usize) -> Option<Value> {
        match self.text(self.constant(constant)?)? {
            b"KEYS" => Some(Value::Keys),
            b"redis" | b"server" => Some(Value::Api),
            b"ipairs" | b"pairs" => Some(Value::Pairs),
            b"unpack" => Some(Value::Unpack),
            name => {
                (PLAIN_GLOBALS.split(' ').any(|it| it.as_bytes() == name)).then_some(Value::Plain)
            }
        }
    }

    fn element(self, table: Value, index: Value) -> Option<Value> {
        match table {
            _ if !index.may_escape() => None,
            Value::Keys => Some(Value::Key),
            Value::Api => match self.text(index)? {
                b"call" | b"pcall" => Some(Value::Command),
                _ => Some(Value::Plain),
            },
            _ => table.may_escape().then_some(Value::Plain),
        }
    }
}

impl Prover {
    fn spend(&mut self, work: usize) -> Option<()> {
        self.work_left = self.work_left.checked_sub(work)?;
        Some(())
    }

    /// Whatever calls it can pass only values that may escape.
    fn function(&mut self, prototype: &Prototype, upvalues: &[Register]) -> Option<()> {
        self.spend(prototype.code.len())?;
        let closure = Closure {
            prototype,
            upvalues,
        };
        let (mut known, mut pending) = (vec![None; prototype.code.len()], BTreeSet::from([0]));
        *known.first_mut()? = Some(Registers::new(prototype.register_count));
        while let Some(at) = pending.pop_first() {
            self.spend(prototype.register_count + 1)?;
            let mut registers = known[at].clone()?;
            let followers = self.step(closure, at, &mut registers)?;
            // The one that skips comes first, as `TestSet` assigns only on the other path.
            for next in followers.into_iter().flatten().rev() {
                let instruction = prototype.code[at];
                if instruction.operation()? == Operation::TestSet && next == at + 1 {
                    let [target, source, _] = instruction.operands();
                    registers.set(target, registers.get(source)?)?;
                }
                match known.get_mut(next)? {
                    Some(before) => pending.extend(before.merge(&registers).then_some(next)),
                    first => {
                        *first = Some(registers.clone());
                        pending.insert(next);
                    }
                }
            }
        }
        Some(())
    }

    /// Applies one instruction, and gives those that can follow it.
    fn step(
        &mut self,
        closure: Closure,
        at: usize,
        registers: &mut Registers,
    ) -> Option<[Option<usize>; 2]> {
        let (instruction, next) = (closure.prototype.code[at], at + 1);
        let ([a, b, c], open) = (instruction.operands(), registers.open);
        let (only, either) = (
            |it| Some([Some(it), None]),
            |it| Some([Some(next), Some(it)]),
        );
        let in_registers = [b, c].into_iter().filter(|&it| it < FIRST_CONSTANT);
        let result = match instruction.operation()? {
            Operation::Move => registers.get(b)?,
            Operation::LoadConstant => closure.constant(instruction.wide())?,
            Operation::GetUpvalue => closure.upvalues.get(b)?.value,
            Operation::GetGlobal => closure.global(instruction.wide())?,
            Operation::GetTable => {
                closure.element(registers.get(b)?, closure.operand(registers, c)?)?
            }
            Operation::NewTable | Operation::Inspect => Value::Plain,
            Operation::Negate => registers.let_escape([b]).map(|()| Value::Plain)?,
            Operation::Arithmetic => registers.let_escape(in_registers).map(|()| Value::Plain)?,
            Operation::Concatenate => registers.let_escape(b..=c).map(|()| Value::Plain)?,
            Operation::Method => {
                registers.let_escape(in_registers)?;
                registers.set(a + 1, Value::Plain).map(|()| Value::Plain)?
            }
            Operation::LoadBoolean => {
                return (registers.set(a, Value::Plain)).and(only(next + usize::from(c != 0)));
            }
            Operation::LoadNil => return registers.fill(a..=b, Value::Plain).and(only(next)),
            Operation::SetGlobal => return None,
            Operation::SetUpvalue => {
                let is_shared = closure.upvalues.get(b)?.capture == Capture::Shared;
                return (registers.let_escape([a]).filter(|()| is_shared)).and(only(next));
            }
            Operation::SetTable => {
                return (registers.let_escape(in_registers.chain([a]))).and(only(next));
            }
            Operation::SetList => {
                registers.let_escape(a..=if b == 0 { open } else { a + b })?;
                return only(next + usize::from(c == 0));
            }
            Operation::Jump => return only(instruction.target(next)?),
            Operation::Compare => return registers.let_escape(in_registers).and(either(next + 1)),
            Operation::Test | Operation::TestSet => return either(next + 1),
            Operation::ForPrepare => {
                registers.fill(a..a + 3, Value::Plain)?;
                return only(instruction.target(next)?);
            }
            Operation::ForLoop => {
                registers.set(a + 3, Value::Plain)?;
                return either(instruction.target(next)?);
            }
            Operation::Iterate => {
                let walks_keys =
                    [registers.get(a)?, registers.get(a + 1)?] == [Value::Iterator, Value::Keys];
                registers.let_escape(if walks_keys { a + 2 } else { a }..a + 3)?;
                registers.spoil_from(a + 3)?;
                registers.fill(a + 2..a + 3 + c, Value::Plain)?;
                if walks_keys && c > 1 {
                    registers.set(a + 4, Value::Key)?;
                }
                return either(next + 1);
            }
            Operation::Call => return self.call(closure, [a, b, c], registers).and(only(next)),
            // Its results are returned.
            Operation::TailCall => {
                return self
                    .call(closure, [a, b, 0], registers)
                    .and(Some([None; 2]));
            }
            Operation::Return => {
                registers.let_escape(a..if b == 0 { open + 1 } else { a + b - 1 })?;
                return Some([None; 2]);
            }
            Operation::Varargs => {
                return set_results(registers, a, b, Value::Plain).and(only(next));
            }
            Operation::Close => {
                registers.close_from(a);
                return only(next);
            }
            Operation::Closure => return only(self.closure(closure, at, registers)?),
        };
        registers.set(a, result).and(only(next))
    }

    /// The function is in register `a`. `b` and `c` are one more than the numbers of arguments and
    /// of results, or 0 for any number.
    fn call(
        &self,
        closure: Closure,
        [a, b, c]: [usize; 3],
        registers: &mut Registers,
    ) -> Option<()> {
        let arguments = a + 1..if b == 0 { registers.open + 1 } else { a + b };
        let first = arguments.clone().next().and_then(|it| registers.get(it));
        let (function, rest) = (registers.get(a)?, arguments.clone().skip(1));
        registers.let_escape(rest.clone())?;
        let result = match (function, first) {
            (Value::Command, Some(name)) => {
                let site = CallSite {
                    name: closure.text(name)?,
                    are_keys: rest
                        .map(|it| registers.get(it) == Some(Value::Key))
                        .collect(),
                    is_open: b == 0,
                };
                (self.rule)(&site).then_some(Value::Plain)?
            }
            (Value::Unpack, Some(Value::Keys)) => Value::Key,
            // As a `for` calls it.
            (Value::Pairs, Some(Value::Keys)) if c == 4 => {
                set_results(registers, a, c, Value::Plain)?;
                registers.set(a, Value::Iterator)?;
                return registers.set(a + 1, Value::Keys);
            }
            _ => (registers.let_escape(a..arguments.end)).map(|()| Value::Plain)?,
        };
        set_results(registers, a, c, result)
    }

    /// The instructions after the one `at` name the upvalues. Gives the first after those.
    fn closure(&mut self, outer: Closure, at: usize, registers: &mut Registers) -> Option<usize> {
        let code = &outer.prototype.code;
        let prototype = outer.prototype.children.get(code[at].wide())?;
        registers.set(code[at].operands()[0], Value::Plain)?;
        let end = at + 1 + prototype.upvalue_count;
        let upvalues = code
            .get(at + 1..end)?
            .iter()
            .map(|source| match source.operation()? {
                Operation::Move => registers.capture(source.operands()[1]),
                Operation::GetUpvalue => outer.upvalues.get(source.operands()[1]).copied(),
                _ => None,
            });
        self.function(prototype, &upvalues.collect::<Option<Vec<_>>>()?)?;
        Some(end)
    }
}

/// `count` is one more than their number, or 0 for any number.
fn set_results(registers: &mut Registers, first: usize, count: usize, value: Value) -> Option<()> {
    registers.spoil_from(first)?;
    registers.open = first;
    registers.fill(first..first + count.checked_sub(1).unwrap_or(1), value)
}
