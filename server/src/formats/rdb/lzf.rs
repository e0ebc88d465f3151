//! LZF decompression. The `lzf` crate is deprecated, and allocates a declared length up front.

/// Appends what `compressed` expands to; `None` unless that is exactly `plain_bytes` long.
///
/// Three bytes yield at most 264, so the output is bounded by the input whatever is declared.
pub(super) fn expand(mut compressed: &[u8], plain_bytes: u64, out: &mut Vec<u8>) -> Option<()> {
    let start = out.len();
    while let Some(&control) = compressed.split_off_first() {
        let (run, low_bits) = (usize::from(control >> 5), usize::from(control & 31));
        if run == 0 {
            out.extend_from_slice(compressed.split_off(..low_bits + 1)?);
            continue;
        }
        let extra = if run == 7 {
            *compressed.split_off_first()?
        } else {
            0
        };
        let mut missing = run + usize::from(extra) + 2;
        let distance = (low_bits << 8 | usize::from(*compressed.split_off_first()?)) + 1;
        let from = start + (out.len() - start).checked_sub(distance)?;
        // A match may overlap what it produces, and then repeats it.
        while missing > 0 {
            let step = missing.min(out.len() - from);
            out.extend_from_within(from..from + step);
            missing -= step;
        }
        if (out.len() - start) as u64 > plain_bytes {
            return None;
        }
    }
    ((out.len() - start) as u64 == plain_bytes).then_some(())
}
