//! Operations on peaks and traces that know nothing of the kind of experiment.

pub mod centroid;
pub mod peaks;
