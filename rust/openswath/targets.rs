//! What is extracted for an assay: a trace per transition, and per isotope of the precursor.

use super::settings::{Extraction, IsotopeSpacing};
use crate::signal::assays::{Assay, Transition};
use crate::signal::extraction::Target;
use crate::signal::spectrum_map::Gate;

const CARBON_13_STEP: f64 = 1.003_354_837_8;

impl Assay<'_> {
    pub fn isotope_mz(&self, isotope: usize, spacing: IsotopeSpacing) -> f64 {
        let charge = if spacing == IsotopeSpacing::ByCharge {
            self.charge
        } else {
            1.0
        };
        self.mz + isotope as f64 * CARBON_13_STEP / charge
    }

    pub fn fragment_targets(&self, settings: &Extraction) -> impl Iterator<Item = Target> {
        let (unit, width) = (
            settings.mz_extraction_window_unit,
            settings.mz_extraction_window,
        );
        let gate = Gate::around(self.mobility, settings.ion_mobility_window / 2.0);
        let target =
            move |t: &Transition| self.target(t.mz, unit.half_width(width, t.mz), gate, settings);
        self.transitions.iter().map(target)
    }

    pub fn precursor_targets(&self, settings: &Extraction) -> impl Iterator<Item = Target> {
        let (unit, width) = (
            settings.mz_extraction_window_ms1_unit,
            settings.mz_extraction_window_ms1,
        );
        let masses = (0..=settings.ms1_isotopes)
            .map(|isotope| self.isotope_mz(isotope, settings.ms1_isotope_spacing));
        let gate = match settings.use_ms1_ion_mobility {
            true => Gate::around(self.mobility, settings.im_extraction_window_ms1 / 2.0),
            false => Gate::OPEN,
        };
        masses.map(move |mz| self.target(mz, unit.half_width(width, mz), gate, settings))
    }

    fn target(&self, mz: f64, half_width: f64, gate: Gate, settings: &Extraction) -> Target {
        let window = settings.rt_extraction_window;
        let reach = if window < 0.0 {
            f64::INFINITY
        } else {
            window / 2.0
        };
        Target {
            mz,
            half_width,
            earliest: self.expected_rt - reach,
            latest: self.expected_rt + reach,
            gate,
        }
    }
}
