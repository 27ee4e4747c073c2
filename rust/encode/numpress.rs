//! Two lossy MS-Numpress codecs (Teleman et al., Mol Cell Proteomics 2014).

/// n[i] = round(x[i] scale): two plain integers, then each one's distance from the line through
/// the two before it. Every n must lie between 0 and 2²⁹, so that the distances fit 32 bits.
pub fn linear(values: &[f64], scale: f64) -> Vec<u8> {
    let counts: Vec<i64> = values.iter().map(|x| (x * scale + 0.5) as i64).collect();
    let mut bytes = scale.to_be_bytes().to_vec();
    for &count in counts.iter().take(2) {
        bytes.extend((count as u32).to_le_bytes());
    }
    let mut halves = Vec::with_capacity(2 * counts.len());
    for n in counts.windows(3) {
        let predicted = n[1].wrapping_mul(2).wrapping_sub(n[0]);
        push_half_bytes(n[2].wrapping_sub(predicted) as u32, &mut halves);
    }
    let join = |pair: &[u8]| pair[0] << 4 | pair.get(1).unwrap_or(&0);
    bytes.extend(halves.chunks(2).map(join));
    bytes
}

/// The number of leading 0x0 half bytes, or 8 more than that of leading 0xf ones; then the rest.
fn push_half_bytes(value: u32, halves: &mut Vec<u8>) {
    let (zeros, ones) = (value.leading_zeros() / 4, (value.leading_ones() / 4).min(7));
    halves.push(if ones > 0 { ones + 8 } else { zeros } as u8);
    halves.extend((0..8 - zeros - ones).map(|place| (value >> (4 * place)) as u8 & 0xf));
}

/// n[i] = round(ln(x[i] + 1) scale), at the greatest whole scale that fits 16 bits. No x is negative.
pub fn short_logged_float(values: &[f32]) -> Vec<u8> {
    let logged = |x: f32| (f64::from(x) + 1.0).ln();
    let highest = logged(values.iter().copied().fold(0.0, f32::max));
    let scale = (f64::from(u16::MAX) / highest.max(1.0)).floor();
    let mut bytes = scale.to_be_bytes().to_vec();
    for &x in values {
        bytes.extend(((logged(x) * scale + 0.5) as u16).to_le_bytes());
    }
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::decode::numpress as decode;
    use proptest::collection::vec;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded())]
        #[test]
        fn times_come_back_within_half_a_step(times in vec(prop_oneof![0.0..2.0, 0.0..5e7], 0..40)) {
            let mut back = Vec::new();
            decode::linear(&linear(&times, 10.0), &mut back).unwrap();
            prop_assert_eq!(back.len(), times.len());
            prop_assert!(back.iter().zip(&times).all(|(a, b)| (a - b).abs() <= 0.050_001));
        }

        #[test]
        fn intensities_come_back_nearly(values in vec(prop_oneof![0.0..3.0_f32, 0.0..1e12_f32], 0..40)) {
            let mut back = Vec::new();
            decode::short_logged_float(&short_logged_float(&values), &mut back).unwrap();
            prop_assert_eq!(back.len(), values.len());
            for (a, &b) in back.iter().zip(&values) {
                prop_assert!(((a + 1.0) / (f64::from(b) + 1.0) - 1.0).abs() < 2.2e-4);
            }
        }
    }
}
