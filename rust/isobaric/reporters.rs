//! Reporter ion extraction.

use rayon::prelude::*;

use crate::signal::peaks::Spectra;

/// A peak this far from a channel still tells how the instrument is calibrated.
const CALIBRATION_REACH: f64 = 0.5;

/// Two tables of chosen spectra by channels, row by row: the intensity of the peak nearest to each
/// channel if that is nearer than `tolerance`, else 0; and that peak's m/z minus the channel's,
/// whatever the tolerance, or NaN if there is none.
pub fn extract(
    spectra: Spectra,
    chosen: &[i64],
    channels: &[f64],
    tolerance: f64,
) -> (Vec<f64>, Vec<f64>) {
    let n = channels.len();
    let mut intensities = vec![0.0; chosen.len() * n];
    let mut errors = vec![f64::NAN; chosen.len() * n];
    (
        chosen,
        intensities.par_chunks_mut(n),
        errors.par_chunks_mut(n),
    )
        .into_par_iter()
        .for_each(|(&spectrum, intensities, errors)| {
            let peaks = spectra.get(spectrum as usize);
            for (j, &channel) in channels.iter().enumerate() {
                if let Some(peak) = peaks.nearest(channel, CALIBRATION_REACH) {
                    errors[j] = peaks.mz[peak] - channel;
                    if errors[j].abs() < tolerance {
                        intensities[j] = peaks.intensity[peak];
                    }
                }
            }
        });
    (intensities, errors)
}
