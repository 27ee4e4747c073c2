//! Rows of named numbers, which reach Python as the columns of one matrix.

pub trait Row {
    const COLUMNS: &[&str];

    fn values(&self) -> impl IntoIterator<Item = f64>;
}

/// The names of the columns, and their values, one column after the other.
pub type Table = (Vec<&'static str>, Vec<f64>);

pub fn by_column<'a, R: Row + 'a>(rows: impl Iterator<Item = &'a R> + Clone) -> Table {
    let count = rows.clone().count();
    let mut values = vec![0.0; R::COLUMNS.len() * count];
    for (i, row) in rows.enumerate() {
        for (column, value) in row.values().into_iter().enumerate() {
            values[column * count + i] = value;
        }
    }
    (R::COLUMNS.to_vec(), values)
}

/// Tables of the same rows, as one.
pub fn side_by_side(tables: impl IntoIterator<Item = Table>) -> Table {
    let mut whole = Table::default();
    for (names, values) in tables {
        whole.0.extend(names);
        whole.1.extend(values);
    }
    whole
}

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

        impl $crate::signal::columns::Row for $name {
            const COLUMNS: &[&str] = &[$(stringify!($field)),*];

            fn values(&self) -> impl IntoIterator<Item = f64> {
                [$(self.$field),*]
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
