//! The hot loops of peptally: plain slices in, plain values out.
