//! All that a spectrum says for one peptide, for the rescoring.

use super::index::{DOUBLY, cost_of_length};
use super::peptides::{Database, Peptide};
use super::spectrum::{Peak, Tolerance};
use super::{NEUTRON, PROTON, WATER};

const AMMONIA: f64 = 17.026_549;
const CARBON_MONOXIDE: f64 = 27.994_915;

pub const NAMES: [&str; 15] = [
    "likelihood",
    "hyperscore",
    "b_ions",
    "y_ions",
    "longest_b",
    "longest_y",
    "bonds_seen",
    "complementary",
    "doubly_charged",
    "losses",
    "explained",
    "top_explained",
    "cleavage_pattern",
    "fragment_error",
    "fragment_scatter",
];

/// Which peaks have been explained. Each counts once.
struct Matcher<'a> {
    peaks: &'a [Peak],
    tolerance: Tolerance,
    taken: Vec<bool>,
}

impl Matcher<'_> {
    /// The strongest free peak that fits, with its error in units of the tolerance.
    fn take(&mut self, mass: f64, charge: usize) -> Option<(Peak, f32)> {
        let mz = (mass / charge as f64 + PROTON) as f32;
        let reach = self.tolerance.at(mz);
        let first = self.peaks.partition_point(|peak| peak.mz < mz - reach);
        let near = (first..self.peaks.len()).take_while(|&at| self.peaks[at].mz <= mz + reach);
        let free =
            near.filter(|&at| !self.taken[at] && (charge == 1 || !self.peaks[at].has_charge));
        let best =
            free.max_by(|&a, &b| self.peaks[a].intensity.total_cmp(&self.peaks[b].intensity))?;
        self.taken[best] = true;
        Some((self.peaks[best], (self.peaks[best].mz - mz) / reach))
    }

    /// Σ `value` over the explained peaks, as a share of that over all.
    fn share(&self, value: impl Fn(&Peak) -> f32) -> f32 {
        let taken = self
            .peaks
            .iter()
            .zip(&self.taken)
            .filter(|(_, taken)| **taken);
        taken.map(|(peak, _)| value(peak)).sum::<f32>()
            / self.peaks.iter().map(&value).sum::<f32>().max(1e-9)
    }
}

/// In the order of `NAMES`.
pub fn evidence(
    database: &Database,
    peptide: &Peptide,
    peaks: &[Peak],
    charge: usize,
    tolerance: Tolerance,
) -> [f32; NAMES.len()] {
    let mut buffer = [0.0; 64];
    let ladder = database.ladder(peptide, &mut buffer);
    let mass = |series: usize, bond: usize| [ladder[bond], peptide.mass - ladder[bond]][series];
    let mut matcher = Matcher {
        peaks,
        tolerance,
        taken: vec![false; peaks.len()],
    };
    let (mut seen, mut heights, mut by_bond) = ([0u64; 2], [0.0f32; 2], [0.0f32; 64]);
    let (mut likelihood, mut doubly) = (cost_of_length(peptide), 0.0);
    let (mut weight, mut error, mut square) = (1e-9, 0.0, 0.0);
    for ion_charge in 1..=if charge > 2 { 2 } else { 1 } {
        for (series, bond) in [1, 0]
            .into_iter()
            .flat_map(|s| (0..ladder.len()).map(move |b| (s, b)))
        {
            let Some((peak, off)) = matcher.take(mass(series, bond), ion_charge) else {
                continue;
            };
            likelihood += peak.worth[series] * if ion_charge == 2 { DOUBLY } else { 1.0 };
            doubly += (ion_charge - 1) as f32;
            seen[series] |= 1 << bond;
            heights[series] += peak.intensity;
            let root = peak.intensity.sqrt();
            by_bond[bond] += root;
            (weight, error, square) =
                (weight + root, error + root * off, square + root * off * off);
        }
    }
    // Only an ion that is there can lose something.
    let mut losses = 0.0;
    for (series, bond) in (0..2).flat_map(|s| (0..ladder.len()).map(move |b| (s, b))) {
        let shifts = [WATER, AMMONIA, [CARBON_MONOXIDE, -NEUTRON][series]];
        for shift in shifts.into_iter().filter(|_| seen[series] >> bond & 1 == 1) {
            losses += f32::from(u8::from(
                matcher.take(mass(series, bond) - shift, 1).is_some(),
            ));
        }
    }
    let [b, y] = seen.map(|bonds| bonds.count_ones() as f32);
    let (bonds, log_factorial) = (ladder.len() as f32, |n: f32| libm::lgammaf(n + 1.0));
    let product = heights
        .iter()
        .map(|height| (100.0 * height).ln_1p())
        .sum::<f32>();
    [
        likelihood,
        product + log_factorial(b) + log_factorial(y),
        b,
        y,
        longest_run(seen[0]),
        longest_run(seen[1]),
        (seen[0] | seen[1]).count_ones() as f32 / bonds,
        (seen[0] & seen[1]).count_ones() as f32,
        doubly,
        losses,
        matcher.share(|peak| peak.intensity.sqrt()),
        matcher.share(|peak| f32::from(u8::from(peak.rank == 0)) * peak.intensity.sqrt()),
        cleavage_pattern(database.sequence(peptide), &by_bond[..ladder.len()]),
        error / weight,
        (square / weight).sqrt(),
    ]
}

fn longest_run(mut bits: u64) -> f32 {
    let mut length = 0.0;
    while bits != 0 {
        (bits, length) = (bits & (bits << 1), length + 1.0);
    }
    length
}

/// The cosine between the bonds' signals and how readily each breaks: most before proline, and
/// least after it.
fn cleavage_pattern(sequence: &[u8], signal: &[f32]) -> f32 {
    let ease = sequence.windows(2).map(|pair| {
        let after = match pair[0] {
            b'P' => 0.25,
            b'G' | b'S' | b'N' => 0.6,
            b'V' | b'I' | b'L' | b'D' | b'E' | b'H' => 1.3,
            _ => 1.0,
        };
        after
            * match pair[1] {
                b'P' => 2.2,
                b'G' | b'S' => 1.3,
                b'V' | b'I' | b'L' => 0.85,
                _ => 1.0,
            }
    });
    let sums = ease.zip(signal).fold([0.0f32; 3], |[xy, xx, yy], (x, y)| {
        [xy + x * y, xx + x * x, yy + y * y]
    });
    sums[0] / (sums[1] * sums[2]).sqrt().max(1e-9)
}
