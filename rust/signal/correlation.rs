//! How alike two series of values are.

/// Pearson's r, or 0 if either side is as good as constant.
pub fn pearson(pairs: impl Iterator<Item = (f64, f64)> + Clone) -> f64 {
    let (n, sum_x, sum_y) = pairs
        .clone()
        .fold((0.0, 0.0, 0.0), |s, (x, y)| (s.0 + 1.0, s.1 + x, s.2 + y));
    let centred = pairs.map(|(x, y)| (x - sum_x / n, y - sum_y / n));
    let (xx, yy, xy) = centred.fold((0.0, 0.0, 0.0), |s, (x, y)| {
        (s.0 + x * x, s.1 + y * y, s.2 + x * y)
    });
    if xx < 1e-12 || yy < 1e-12 {
        0.0
    } else {
        xy / (xx * yy).sqrt()
    }
}
