//! How the fragments' areas agree with their intensities in the library.

use super::features::Feature;
use crate::signal::columns::ratio;
use crate::signal::correlation::pearson;

/// `weights` are the library intensities, scaled to sum 1.
pub fn score_library(areas: &[f64], weights: &[f64], feature: &mut Feature) {
    let (n, total) = (areas.len() as f64, areas.iter().sum());
    let pairs = areas
        .iter()
        .zip(weights)
        .map(|(&area, &w)| (ratio(area, total), w));
    let sum = |term: fn(f64, f64) -> f64| pairs.clone().map(|(p, w)| term(p, w)).sum::<f64>();
    let cosine = ratio(
        sum(|p, w| p * w),
        (sum(|p, _| p * p) * sum(|_, w| w * w)).sqrt(),
    );
    let (root_p, root_w) = (sum(|p, _| p.sqrt()), sum(|_, w| w.sqrt()));
    let distances = pairs
        .clone()
        .map(|(p, w)| ratio(p.sqrt(), root_p) - ratio(w.sqrt(), root_w));

    feature.var_library_corr = pearson(pairs.clone());
    // A mean absolute difference, whatever its name says.
    feature.var_library_rmsd = sum(|p, w| (p - w).abs()) / n;
    feature.var_library_rootmeansquare = (sum(|p, w| (p - w).powi(2)) / n).sqrt();
    feature.var_library_sangle = cosine.clamp(-1.0, 1.0).acos();
    feature.var_library_dotprod = sum(|p, w| (p * w).sqrt());
    feature.var_library_manhattan = distances.map(f64::abs).sum();
}
