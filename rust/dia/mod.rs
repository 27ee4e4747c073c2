//! The native DIA search: candidate peaks for each assay, and the evidence for each.

mod apex_evidence;
mod candidates;
mod mobility_evidence;
pub mod search;
mod trace_evidence;
