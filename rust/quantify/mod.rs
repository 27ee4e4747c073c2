//! Roll-up, imputation, tests. Matrices are rows by samples in C order, with NaN for missing.

mod laplacian;
pub mod least_squares;
mod maxlfq;
mod median_polish;
pub mod medians;
pub mod neighbors;
mod robust_fit;
pub mod roll_up;
mod table;
