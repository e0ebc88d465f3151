//! The models under which a collection's elements are coded.
//!
//! A collection keeps its own references to them, so it can be renamed, copied or saved as it is.
//! It has two slots, and each coded element names one. To change models it puts the new one in the
//! free slot, codes what arrives under that, and recodes the rest a slice at a time.

use std::cell::{OnceCell, RefCell};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use blitzkv_codec::{Encoder, Field, Model, RowBuffer};

use super::element::{Element, Packed};
use super::packing::Scratch;

/// A shorter element gains too little to be worth the time. Every tally depends on it, so it is one
/// for the process and is set before the first element arrives.
static CODED_BYTES_MIN: AtomicUsize = AtomicUsize::new(16);
/// A longer one would take too long.
const CODED_BYTES_MAX: usize = 256 << 10;
/// A thread keeps its buffers only while they are small.
const KEPT_BYTES_MAX: usize = 16 << 10;

/// Which of a collection's two models a code belongs to.
pub type Slot = usize;

#[derive(Clone, Default)]
pub struct Coding(Option<Arc<Slots>>);

#[derive(Clone, Default)]
struct Slots {
    models: [Option<Arc<Model>>; 2],
    current: Slot,
    /// The elements at positions below this may still be plain or under the other model. Recoding
    /// works downwards, so a removal never moves such an element out of the range.
    stale: usize,
}

/// A keyspace's model, ready to be shared by many collections.
#[derive(Clone)]
pub struct Target([Coding; 2]);

impl Target {
    pub fn new(model: &Arc<Model>) -> Self {
        Self([0, 1].map(|current| {
            let mut slots = Slots {
                current,
                ..Slots::default()
            };
            slots.models[current] = Some(model.clone());
            Coding(Some(Arc::new(slots)))
        }))
    }

    pub fn is_of(&self, model: &Arc<Model>) -> bool {
        self.0[0]
            .current()
            .is_some_and(|own| Arc::ptr_eq(own, model))
    }

    pub fn is_in_use(&self) -> bool {
        let mut shared = self.0.iter().filter_map(|coding| coding.0.as_ref());
        shared.any(|slots| Arc::strong_count(slots) > 1)
    }
}

/// An element as a snapshot or a sample takes it, without decoding.
pub enum Stored<'a> {
    Plain(Element<'a>),
    Coded(&'a Arc<Model>, &'a [u8]),
}

impl Stored<'_> {
    /// Shows it to `visit` as a row with its stored size, unless no model would code it.
    pub fn as_row(&self, visit: impl FnOnce(&[Field], usize) -> bool) -> bool {
        match self {
            Self::Plain(element) if element.is_text() && is_worth_coding(element.len()) => {
                visit(&[(b"", element)], element.len())
            }
            Self::Plain(_) => true,
            Self::Coded(model, code) => visit(&[(b"", &decode(model, code))], code.len()),
        }
    }
}

/// With 0, elements are coded even where that makes them longer.
pub fn code_elements_from(bytes: usize) {
    CODED_BYTES_MIN.store(bytes, Relaxed);
}

#[inline]
pub fn is_worth_coding(text_bytes: usize) -> bool {
    (CODED_BYTES_MIN.load(Relaxed)..=CODED_BYTES_MAX).contains(&text_bytes)
}

#[derive(Default)]
struct Buffers {
    encoder: Encoder,
    code: Vec<u8>,
    row: RowBuffer,
}

thread_local! {
    static BUFFERS: RefCell<Buffers> = RefCell::default();
}

const LOST: &str = "a collection holds only codes that its model wrote";

fn decode(model: &Model, code: &[u8]) -> Box<[u8]> {
    BUFFERS.with_borrow_mut(|buffers| {
        let text: Box<[u8]> = model
            .decode_value(code, &mut buffers.row)
            .expect(LOST)
            .into();
        if text.len() > KEPT_BYTES_MAX {
            *buffers = Buffers::default();
        }
        text
    })
}

/// Replaces `out` with the code. False if it must be `checked` and does not decode to the row.
fn encode(model: &Model, row: &[Field], checked: bool, out: &mut Scratch) -> bool {
    BUFFERS.with_borrow_mut(|buffers| {
        buffers.code.clear();
        model.encode(row, &mut buffers.encoder, &mut buffers.code);
        out.clear();
        out.extend_from_slice(&buffers.code);
        let survives = !checked
            || model.decode(out, &mut buffers.row).is_ok()
                && buffers.row.iter().eq(row.iter().copied());
        if !survives {
            tracing::error!(
                "an element did not survive its model and stays uncompressed; please report this"
            );
        }
        if row
            .iter()
            .map(|(name, value)| name.len() + value.len())
            .sum::<usize>()
            > KEPT_BYTES_MAX
        {
            *buffers = Buffers::default();
        }
        survives
    })
}

impl Coding {
    /// The model that new elements are coded under.
    #[inline]
    pub fn current(&self) -> Option<&Arc<Model>> {
        let slots = self.0.as_deref()?;
        slots.models[slots.current].as_ref()
    }

    pub fn current_slot(&self) -> Option<Slot> {
        self.0.as_ref().map(|slots| slots.current)
    }

    pub fn models(&self) -> impl Iterator<Item = &Arc<Model>> {
        self.0
            .iter()
            .flat_map(|slots| slots.models.iter().flatten())
    }

    #[inline]
    pub fn model(&self, slot: Slot) -> &Arc<Model> {
        let model = self
            .0
            .as_ref()
            .and_then(|slots| slots.models[slot].as_ref());
        model.expect("a model outlives its elements")
    }

    /// Whether every element has been offered to a model.
    pub fn covers_all(&self) -> bool {
        self.models().count() > usize::from(self.stale() > 0)
    }

    /// Replaces `code` with the row's, if there is a model and that is below `plain_bytes`.
    pub fn encode_row(
        &self,
        row: &[Field],
        plain_bytes: usize,
        code: &mut Scratch,
    ) -> Option<Slot> {
        let slots = self.0.as_deref().filter(|_| is_worth_coding(plain_bytes))?;
        // As with rows, what is recoded is compared before it replaces the original.
        let is_sound = encode(self.model(slots.current), row, slots.stale > 0, code);
        let pays = code.len() < plain_bytes || is_worth_coding(0);
        (is_sound && pays).then_some(slots.current)
    }

    /// The form in which to store an element that has been packed without a model.
    #[inline]
    pub(super) fn code<'a>(&self, element: Packed<'a>, code: &'a mut Scratch) -> Packed<'a> {
        match element {
            Packed::Text(text) if self.0.is_some() => {
                match self.encode_row(&[(b"", text)], text.len(), code) {
                    Some(slot) => Packed::Coded(slot, code),
                    None => element,
                }
            }
            _ => element,
        }
    }

    #[inline]
    pub(super) fn spell<'a>(&self, element: Packed<'a>, stem: &[u8]) -> Element<'a> {
        match element {
            Packed::Coded(slot, code) => Element::owned(decode(self.model(slot), code)),
            _ => element.spell(stem),
        }
    }

    /// Shows `visit` the form that a stored element has without a model.
    #[inline]
    pub(super) fn uncoded<T>(&self, element: Packed, visit: impl FnOnce(Packed) -> T) -> T {
        match element {
            Packed::Coded(slot, code) => visit(Packed::Text(&decode(self.model(slot), code))),
            _ => visit(element),
        }
    }

    pub(super) fn stored<'a>(&'a self, element: Packed<'a>, stem: &[u8]) -> Stored<'a> {
        match element {
            Packed::Coded(slot, code) => Stored::Coded(self.model(slot), code),
            _ => Stored::Plain(element.spell(stem)),
        }
    }

    /// A test for `wanted` among many stored elements. It codes that one, and decodes none.
    pub(super) fn matcher<'a>(&'a self, wanted: Packed<'a>) -> impl Fn(Packed) -> bool {
        let codes: [OnceCell<Scratch>; 2] = Default::default();
        move |element| match (element, wanted) {
            (Packed::Coded(slot, code), Packed::Text(text)) if is_worth_coding(text.len()) => {
                let wanted_code = codes[slot].get_or_init(|| {
                    let mut code = Scratch::new();
                    encode(self.model(slot), &[(b"", text)], false, &mut code);
                    code
                });
                **wanted_code == *code
            }
            _ => element == wanted,
        }
    }

    #[inline]
    fn stale(&self) -> usize {
        self.0.as_ref().map_or(0, |slots| slots.stale)
    }

    /// Call for each new element that may move others to higher positions.
    #[inline]
    pub fn note_insertion(&mut self) {
        if self.stale() > 0
            && let Some(slots) = &mut self.0
        {
            Arc::make_mut(slots).stale += 1;
        }
    }

    /// Whether no recoding is needed. Without a target, the present model stays.
    pub fn has_reached(&self, target: Option<&Target>) -> bool {
        let is_current = |target: &Target| self.current().is_some_and(|model| target.is_of(model));
        self.stale() == 0 && target.is_none_or(is_current)
    }

    /// The next positions to recode, at most `count` of the collection's `len`. Once they are done,
    /// pass them to [`Self::recoded`].
    pub fn next_stale(
        &mut self,
        target: Option<&Target>,
        len: usize,
        count: usize,
    ) -> Range<usize> {
        if self.stale() == 0
            && let Some(target) = target
        {
            if len == 0 {
                *self = target.0[0].clone();
                return 0..0;
            }
            let slots = Arc::make_mut(self.0.get_or_insert_default());
            slots.current ^= usize::from(slots.models[slots.current].is_some());
            slots.models[slots.current] = target.0[0].current().cloned();
            slots.stale = len;
        }
        let end = self.stale().min(len);
        end.saturating_sub(count)..end
    }

    pub fn recoded(&mut self, positions: Range<usize>, target: Option<&Target>) {
        let Some(slots) = self.0.as_mut().filter(|slots| slots.stale > 0) else {
            return;
        };
        let slots = Arc::make_mut(slots);
        slots.stale = positions.start;
        if slots.stale == 0 {
            let current = slots.current;
            slots.models[current ^ 1] = None;
            if let Some(target) = target.filter(|_| self.has_reached(target)) {
                *self = target.0[current].clone();
            }
        }
    }
}
