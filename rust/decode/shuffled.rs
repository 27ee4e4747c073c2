//! The two rearrangements that mzML defines before zstd (MS:1003781 and MS:1003782).
//!
//! Shuffled, byte `b` of value `i` of `n` lies at `b·n + i`. Both functions fill `out` with values
//! of `width` bytes, and give `None` for bytes that do not have the layout.

const HEADER: usize = 16;

pub fn values(shuffled: &[u8], width: usize, out: &mut [u8]) -> Option<()> {
    let count = out.len() / width;
    (shuffled.len() == count * width).then(|| {
        for (byte, plane) in shuffled.chunks_exact(count.max(1)).enumerate() {
            for (value, &stored) in out.chunks_exact_mut(width).zip(plane) {
                value[byte] = stored;
            }
        }
    })
}

/// Two little-endian `u64` give the place of the indices and the number of distinct values. Those
/// values follow, shuffled, and then the index of each value of the array, shuffled too.
pub fn dictionary(bytes: &[u8], width: usize, out: &mut [u8]) -> Option<()> {
    let count = out.len() / width;
    if bytes.is_empty() {
        return (count == 0).then_some(());
    }
    let number = |at| usize::try_from(u64::from_le_bytes(*bytes.get(at..)?.first_chunk()?)).ok();
    let (offset, distinct) = (number(0)?, number(8)?);
    if count == 0 {
        return (distinct == 0).then_some(());
    }
    let (entries, indices) = (bytes.get(HEADER..offset)?, &bytes[offset..]);
    // The array's length gives the width of an index, whichever the writer took for 2⁸ entries.
    let index_width = [1, 2, 4, 8]
        .into_iter()
        .find(|size| size * count == indices.len())?;
    if distinct.checked_mul(width)? != entries.len() {
        return None;
    }
    for (position, value) in out.chunks_exact_mut(width).enumerate() {
        let index: u64 = (0..index_width)
            .map(|byte| u64::from(indices[byte * count + position]) << (8 * byte))
            .sum();
        let index = usize::try_from(index).ok().filter(|&i| i < distinct)?;
        for (byte, slot) in value.iter_mut().enumerate() {
            *slot = entries[byte * distinct + index];
        }
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded())]
        #[test]
        fn any_dictionary_gives_its_own_entries_or_nothing(
            distinct in 0..4_u64,
            offset in 12..32_u64,
            count in 0..4_usize,
            body in prop::collection::vec(0..4_u8, 0..16),
        ) {
            let bytes = [&offset.to_le_bytes()[..], &distinct.to_le_bytes(), &body].concat();
            let mut out = vec![u8::MAX; 4 * count];
            if dictionary(&bytes, 4, &mut out).is_some() {
                prop_assert!(out.iter().all(|byte| body.contains(byte)));
            }
        }
    }
}
