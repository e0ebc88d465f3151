//! Sixteen integers in AVX-512 registers, behind safe operations.
//!
//! # Safety
//!
//! The instructions need the processor's support. Only [`Vectors::detect`] makes a [`Vectors`], after
//! it has found that, and a [`Narrow`] or a [`Wide`] can only come from one. That covers every
//! `unsafe` block here; those that also read memory say why they stay within it.
#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::hint::black_box;
use std::mem::transmute;
use std::ops::{Add, BitAnd, BitOr, BitXor, Mul, Shl, Shr, Sub};

use crate::lanes::{LANES, Mask};

/// Proof that this processor has the instructions.
#[derive(Clone, Copy)]
pub(crate) struct Vectors(());

/// A `u32` in each lane. Its arithmetic wraps, and a shift by too much gives 0.
#[derive(Clone, Copy)]
pub(crate) struct Narrow([__m512i; 1]);

/// The same with a `u64`.
#[derive(Clone, Copy)]
pub(crate) struct Wide([__m512i; 2]);

/// A test for features and a function that is compiled with them, from one list.
macro_rules! features {
    ($($feature:tt)*) => {
        fn is_supported() -> bool {
            $(is_x86_feature_detected!($feature))&&*
        }

        $(#[target_feature(enable = $feature)])*
        fn with_features<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
    };
}

// VBMI2 rules out the first processors with AVX-512, which lower their clock for it.
features!("avx512f" "avx512bw" "avx512cd" "avx512dq" "avx512vl" "avx512vbmi2" "bmi1" "bmi2" "popcnt");

impl Vectors {
    pub fn detect() -> Option<Self> {
        is_supported().then_some(Self(()))
    }

    /// `work` and all that it does with vectors must be `#[inline(always)]`, or each becomes a call.
    #[inline(always)]
    pub fn run<T>(self, work: impl FnOnce() -> T) -> T {
        unsafe { with_features(work) }
    }

    #[inline(always)]
    pub fn halves(self, values: &[u16; LANES]) -> Narrow {
        unsafe {
            Narrow([_mm512_cvtepu16_epi32(transmute::<[u16; LANES], __m256i>(
                *values,
            ))])
        }
    }
}

/// What both kinds of vector can do, with the instruction for each.
macro_rules! vector {
    ($vector:ident, $lane:ty, $parts:literal, $load:ident, $splat:ident, $blend:ident, $below:ident, $equals:ident,
     $min:ident, $($operator:ident $method:ident $instruction:ident)*) => {
        impl Vectors {
            #[inline(always)]
            pub fn $load(self, values: &[$lane; LANES]) -> $vector {
                $vector(unsafe { transmute::<[$lane; LANES], [__m512i; $parts]>(*values) })
            }
        }

        impl $vector {
            /// `value` in every lane.
            #[inline(always)]
            pub fn all(self, value: $lane) -> Self {
                Self([unsafe { $splat(value as _) }; $parts])
            }

            #[inline(always)]
            pub fn to_array(self) -> [$lane; LANES] {
                unsafe { transmute::<[__m512i; $parts], [$lane; LANES]>(self.0) }
            }

            /// This in `lanes`, and `other` in the rest.
            #[inline(always)]
            pub fn or_else(mut self, lanes: Mask, other: Self) -> Self {
                for part in 0..$parts {
                    self.0[part] = unsafe { $blend((lanes.bits() >> (8 * part)) as _, other.0[part], self.0[part]) };
                }
                self
            }

            vector!(@compare $parts, below, $below);
            vector!(@compare $parts, equals, $equals);
            vector!(@pairwise pub, $parts, min, $min);
        }

        $(impl $operator for $vector {
            type Output = Self;

            vector!(@pairwise , $parts, $method, $instruction);
        }

        impl $operator<$lane> for $vector {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: $lane) -> Self {
                self.$method(self.all(other))
            }
        })*
    };
    (@pairwise $visibility:vis, $parts:literal, $method:ident, $instruction:ident) => {
        #[inline(always)]
        $visibility fn $method(mut self, other: Self) -> Self {
            for part in 0..$parts {
                self.0[part] = unsafe { $instruction(self.0[part], other.0[part]) };
            }
            self
        }
    };
    (@compare $parts:literal, $method:ident, $instruction:ident) => {
        #[inline(always)]
        pub fn $method(self, other: Self) -> Mask {
            let mut bits = 0;
            for part in 0..$parts {
                bits |= u16::from(unsafe { $instruction(self.0[part], other.0[part]) }) << (8 * part);
            }
            Mask::from_bits(bits)
        }
    };
}

vector!(Narrow, u32, 1, narrow, _mm512_set1_epi32, _mm512_mask_blend_epi32, _mm512_cmplt_epu32_mask,
    _mm512_cmpeq_epu32_mask, _mm512_min_epu32, Add add _mm512_add_epi32 Sub sub _mm512_sub_epi32
    Mul mul _mm512_mullo_epi32 BitAnd bitand _mm512_and_si512 BitOr bitor _mm512_or_si512
    BitXor bitxor _mm512_xor_si512 Shl shl _mm512_sllv_epi32 Shr shr _mm512_srlv_epi32);
vector!(Wide, u64, 2, wide, _mm512_set1_epi64, _mm512_mask_blend_epi64, _mm512_cmplt_epu64_mask,
    _mm512_cmpeq_epu64_mask, _mm512_min_epu64, Add add _mm512_add_epi64 Sub sub _mm512_sub_epi64
    Mul mul _mm512_mullo_epi64 BitAnd bitand _mm512_and_si512 BitOr bitor _mm512_or_si512
    Shl shl _mm512_sllv_epi64 Shr shr _mm512_srlv_epi64);

/// An integer without padding, so that any of its bytes may be read.
pub(crate) trait Integer: Copy {}

impl Integer for u8 {}
impl Integer for u16 {}
impl Integer for u32 {}
impl Integer for i64 {}
impl<T: Integer, const N: usize> Integer for [T; N] {}

/// How many bytes of `table` a vector may index. The instructions take signed offsets.
#[inline(always)]
fn reach<T>(table: &[T]) -> u32 {
    size_of_val(table).min(i32::MAX as usize) as u32
}

impl Narrow {
    #[inline(always)]
    pub fn to_halves(self) -> [u16; LANES] {
        unsafe { transmute::<__m256i, [u16; LANES]>(_mm512_cvtepi32_epi16(self.0[0])) }
    }

    #[inline(always)]
    pub fn widen(self) -> Wide {
        unsafe {
            let (low, high) = (
                _mm512_castsi512_si256(self.0[0]),
                _mm512_extracti64x4_epi64::<1>(self.0[0]),
            );
            Wide([_mm512_cvtepu32_epi64(low), _mm512_cvtepu32_epi64(high)])
        }
    }

    /// The high half of each product.
    #[inline(always)]
    pub fn scaled(self, factor: u32) -> Self {
        unsafe {
            let (own, factor) = (self.0[0], self.all(factor).0[0]);
            let even = _mm512_srli_epi64::<32>(_mm512_mul_epu32(own, factor));
            let odd = _mm512_mul_epu32(_mm512_srli_epi64::<32>(own), factor);
            Self([_mm512_mask_blend_epi32(0xAAAA, even, odd)])
        }
    }

    /// Each lane's item of `table`, in `lanes` and if there is one, or else `absent`.
    #[inline(always)]
    pub fn pick<T: Integer>(self, lanes: Mask, table: &[T], absent: Self) -> Self {
        const { assert!(matches!(size_of::<T>(), 1 | 2 | 4)) };
        let (size, bytes, start) = (
            size_of::<T>() as u32,
            reach(table),
            table.as_ptr().cast::<i8>(),
        );
        let (lanes, offsets) = (
            lanes.within(self.below(self.all(bytes / size))),
            self * size,
        );
        let items = if bytes <= 128 {
            let wanted = |bytes: u32| u64::MAX.checked_shr(64 - bytes.min(64)).unwrap_or(0);
            // SAFETY: the masks let only the table's bytes be read.
            let words = unsafe {
                let low = _mm512_maskz_loadu_epi8(wanted(bytes), start);
                let high = _mm512_maskz_loadu_epi8(
                    wanted(bytes.saturating_sub(64)),
                    start.wrapping_add(64),
                );
                _mm512_permutex2var_epi32(low, (offsets >> 2).0[0], high)
            };
            Self([words]) >> ((offsets & 3) << 3)
        } else {
            let within = offsets.min(self.all(bytes - 4));
            // SAFETY: four bytes of the table follow each of those offsets.
            let words = unsafe { _mm512_i32gather_epi32::<1>(within.0[0], start.cast()) };
            Self([words]) >> ((offsets - within) << 3)
        };
        (items & (u32::MAX >> (32 - 8 * size))).or_else(lanes, absent)
    }

    /// The 16 bytes of `table` from each lane's item on, or its last 16, as four vectors.
    #[inline(always)]
    pub fn pick_four<T: Integer>(self, table: &[T]) -> [Self; 4] {
        let items = self.to_array();
        // Loading these back is faster than extracting them.
        let items = black_box(&items);
        self.pick_four_at(table, |lane| items[lane] as usize)
    }

    /// [`pick_four`](Self::pick_four) from twice as many cells further on as the cell at `slots` says.
    /// Two plain loads for each lane take less time than a gather and then one.
    #[inline(always)]
    pub fn pick_four_guided(self, slots: Self, cells: &[u16]) -> [Self; 4] {
        let (items, slots) = (self.to_array(), slots.to_array());
        let (items, slots) = black_box((&items, &slots));
        self.pick_four_at(cells, |lane| {
            items[lane] as usize + 2 * usize::from(cells[slots[lane] as usize])
        })
    }

    #[inline(always)]
    fn pick_four_at<T: Integer>(self, table: &[T], item: impl Fn(usize) -> usize) -> [Self; 4] {
        let last = table
            .len()
            .checked_sub(16usize.div_ceil(size_of::<T>()))
            .expect("a table has a window");
        // SAFETY: 16 bytes of the table follow the start of `last`, and so of any item before it.
        let at = |lane| unsafe {
            table
                .as_ptr()
                .add(item(lane).min(last))
                .cast::<__m128i>()
                .read_unaligned()
        };
        unsafe {
            let [a, b, c, d] = transmute::<[__m128i; LANES], [__m512i; 4]>([
                at(0),
                at(1),
                at(2),
                at(3),
                at(4),
                at(5),
                at(6),
                at(7),
                at(8),
                at(9),
                at(10),
                at(11),
                at(12),
                at(13),
                at(14),
                at(15),
            ]);
            let low = _mm512_setr_epi32(0, 4, 8, 12, 16, 20, 24, 28, 1, 5, 9, 13, 17, 21, 25, 29);
            let high = _mm512_add_epi32(low, _mm512_set1_epi32(2));
            let (e, f) = (
                _mm512_permutex2var_epi32(a, low, b),
                _mm512_permutex2var_epi32(c, low, d),
            );
            let (g, h) = (
                _mm512_permutex2var_epi32(a, high, b),
                _mm512_permutex2var_epi32(c, high, d),
            );
            [
                Self([_mm512_shuffle_i64x2::<0x44>(e, f)]),
                Self([_mm512_shuffle_i64x2::<0xEE>(e, f)]),
                Self([_mm512_shuffle_i64x2::<0x44>(g, h)]),
                Self([_mm512_shuffle_i64x2::<0xEE>(g, h)]),
            ]
        }
    }

    /// The eight bytes of `table` from each lane's item on, in `lanes` and if there are that many,
    /// or else `absent`.
    #[inline(always)]
    pub fn pick_wide<T: Integer>(self, lanes: Mask, table: &[T], absent: Wide) -> Wide {
        let size = size_of::<T>() as u32;
        let count = reach(table)
            .checked_sub(8)
            .map_or(0, |last| last / size + 1);
        let (bits, offsets) = (
            lanes.within(self.below(self.all(count))).bits(),
            (self * size).0[0],
        );
        let start = table.as_ptr().cast();
        // SAFETY: only lanes are read whose offsets have eight bytes of the table after them.
        unsafe {
            let (low, high) = (
                _mm512_castsi512_si256(offsets),
                _mm512_extracti64x4_epi64::<1>(offsets),
            );
            Wide([
                _mm512_mask_i32gather_epi64::<1>(absent.0[0], bits as u8, low, start),
                _mm512_mask_i32gather_epi64::<1>(absent.0[1], (bits >> 8) as u8, high, start),
            ])
        }
    }
}

impl Wide {
    /// The low halves.
    #[inline(always)]
    pub fn narrow(self) -> Narrow {
        unsafe {
            let even = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
            Narrow([_mm512_permutex2var_epi32(self.0[0], even, self.0[1])])
        }
    }

    vector!(@pairwise pub, 2, times_low_halves, _mm512_mul_epu32);

    /// The number of significant bits.
    #[inline(always)]
    pub fn bits(self) -> Self {
        self.all(64)
            - unsafe { Self([_mm512_lzcnt_epi64(self.0[0]), _mm512_lzcnt_epi64(self.0[1])]) }
    }

    /// Exact for numbers below 2^53: a quotient is then too far from the next integer to round to it.
    #[inline(always)]
    pub fn divided_by(mut self, divisors: Self) -> Self {
        for (part, divisor) in self.0.iter_mut().zip(divisors.0) {
            *part = unsafe {
                _mm512_cvttpd_epu64(_mm512_div_pd(
                    _mm512_cvtepu64_pd(*part),
                    _mm512_cvtepu64_pd(divisor),
                ))
            };
        }
        self
    }
}
