//! Rows of named numbers, which reach Python as the columns of one matrix.

/// Declares a struct of `f64` fields. NaN, the default, stands for a value that was not computed.
macro_rules! row {
    ($(#[$doc:meta])* $name:ident { $($(#[$field_doc:meta])* $field:ident),* $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Copy)]
        pub struct $name {
            $($(#[$field_doc])* pub $field: f64),*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: f64::NAN),* }
            }
        }

        impl $name {
            pub const COLUMNS: &[&str] = &[$(stringify!($field)),*];

            pub fn append_to(&self, matrix: &mut Vec<f64>) {
                matrix.extend([$(self.$field),*]);
            }
        }
    };
}

pub(crate) use row;

/// `numerator / denominator`, or 0 if the latter is 0.
pub fn ratio(numerator: f64, denominator: f64) -> f64 {
    if denominator == 0.0 {
        0.0
    } else {
        numerator / denominator
    }
}
