//! Precursor purity: the precursor's share of the signal in its isolation window.

use crate::signal::peaks::Peaks;

const CARBON_13_STEP: f64 = 1.003_354_8;
const NEUTRON_MASS: f64 = 1.008_664_915_66;

pub struct Isolation {
    /// The selected ion. Its charge is 0 if unknown.
    pub mz: f64,
    pub charge: u32,
    pub low: f64,
    pub high: f64,
}

impl Isolation {
    /// The borders, each moved outwards by the tolerance.
    fn fuzzy_borders(&self, ppm: f64) -> (f64, f64) {
        (
            self.low * (1.0 - ppm * 1e-6),
            self.high * (1.0 + ppm * 1e-6),
        )
    }

    /// 1 inside the window, 1/2 within the tolerance of its borders, else 0.
    fn weight(&self, mz: f64, ppm: f64) -> f64 {
        let (low, high) = self.fuzzy_borders(ppm);
        let inside = |low, high| if mz > low && mz < high { 0.5 } else { 0.0 };
        inside(low, high) + inside(self.low, self.high)
    }
}

/// The peaks from `low` to `high`, which are expected to be few.
fn stretch(survey: Peaks, low: f64, high: f64) -> Peaks {
    let start = survey.first_from(low);
    let count = survey.mz[start..]
        .iter()
        .take_while(|&&mz| mz <= high)
        .count();
    Peaks {
        mz: &survey.mz[start..start + count],
        intensity: &survey.intensity[start..start + count],
    }
}

/// S/T: T is all signal in the window, and S that of the selected ion, sought within `reach` Th,
/// and of its isotopes at steps of 1.00335/z. NaN if the window holds nothing.
pub fn isotope_purity(survey: Peaks, isolation: &Isolation, ppm: f64, reach: f64) -> f64 {
    let (low, high) = isolation.fuzzy_borders(ppm);
    let reach = reach.max(isolation.mz * ppm * 1e-6);
    // All searches below stay in this stretch, as an isotope is sought within 0.5 Th.
    let margin = reach + 1.0;
    let survey = stretch(
        survey,
        low.min(isolation.mz) - margin,
        high.max(isolation.mz) + margin,
    );
    let isolated = |i: usize| survey.intensity[i] * isolation.weight(survey.mz[i], ppm);
    let total: f64 = survey.within(low, high).map(isolated).sum();

    // The selected ion is often the monoisotopic one, which can be too weak to see and can lie
    // outside the window, so the isotopes are sought with or without it.
    let anchor = survey.nearest(isolation.mz, reach);
    let mut signal = anchor.map_or(0.0, isolated);
    if isolation.charge > 0 {
        let step = CARBON_13_STEP / f64::from(isolation.charge);
        for step in [-step, step] {
            let mut expected = anchor.map_or(isolation.mz, |i| survey.mz[i]) + step;
            while if step < 0.0 {
                expected > low
            } else {
                expected < high
            } {
                let tolerance = (expected * ppm * 1e-6).min(0.49 * step.abs());
                if let Some(isotope) = survey.nearest(expected, tolerance) {
                    signal += isolated(isotope);
                    expected = survey.mz[isotope];
                }
                expected += step;
            }
        }
    }
    if total > 0.0 {
        (signal / total).min(1.0)
    } else {
        f64::NAN
    }
}

/// Purity as OpenMS computes it, in single precision. The peak nearest to the selected ion counts
/// fully wherever it lies, the walk steps by the neutron mass, and it only looks upwards.
pub fn openms_purity(survey: Peaks, isolation: &Isolation, ppm: f64) -> f64 {
    let Some(anchor) = survey.nearest(isolation.mz, f64::INFINITY) else {
        return f64::NAN;
    };
    let (low, high) = isolation.fuzzy_borders(ppm);
    let mut signal = survey.intensity[anchor] as f32;
    let others = survey.within(low, high).filter(|&i| i != anchor);
    let total = others.fold(signal, |sum, i| {
        sum + (survey.intensity[i] * isolation.weight(survey.mz[i], ppm)) as f32
    });
    if isolation.charge > 0 {
        let step = NEUTRON_MASS / f64::from(isolation.charge);
        for step in [-step, step] {
            let mut expected = survey.mz[anchor] + step;
            while if step < 0.0 {
                expected > low
            } else {
                expected < high
            } {
                let candidate = survey.first_from(expected);
                // The second bound keeps a huge tolerance from stalling the walk.
                let reach = (expected * ppm * 1e-6).min(0.99 * step.abs());
                if let Some(&mz) = survey.mz.get(candidate).filter(|&mz| mz - expected < reach) {
                    let strict = if step < 0.0 {
                        mz > isolation.low
                    } else {
                        mz < isolation.high
                    };
                    signal += survey.intensity[candidate] as f32 * if strict { 1.0 } else { 0.5 };
                    expected = mz;
                }
                expected += step;
            }
        }
    }
    (signal / total).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    const WINDOW: Isolation = Isolation {
        mz: 500.0,
        charge: 2,
        low: 499.0,
        high: 501.0,
    };

    #[test]
    fn the_first_isotope_is_signal_only_with_the_carbon_step() {
        let survey = Peaks {
            mz: &[500.0, 500.50168],
            intensity: &[100.0, 60.0],
        };
        assert_eq!(isotope_purity(survey, &WINDOW, 10.0, 0.0), 1.0);
        assert_eq!(openms_purity(survey, &WINDOW, 10.0), 0.625);
    }

    #[test]
    fn a_foreign_peak_is_not_taken_for_a_missing_precursor() {
        let survey = Peaks {
            mz: &[500.2],
            intensity: &[100.0],
        };
        assert_eq!(isotope_purity(survey, &WINDOW, 10.0, 0.02), 0.0);
    }
}
