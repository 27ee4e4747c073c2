//! Least squares on a graph of samples, without factorising its matrix.

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    // Separate partial sums let the compiler use vector instructions.
    let ((a_fours, a_rest), (b_fours, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (a, b) in a_fours.iter().zip(b_fours) {
        sums = std::array::from_fn(|lane| sums[lane] + a[lane] * b[lane]);
    }
    let rest = a_rest.iter().zip(b_rest).map(|(a, b)| a * b);
    sums.into_iter().chain(rest).sum()
}

/// Solves (D − A)·x = b by conjugate gradients, preconditioned by the diagonal matrix D.
///
/// `subtract_links(v, out)` takes A·v off `out`. The solution is fixed only up to a constant per
/// connected component. It is reached when no sample's residual over its degree exceeds `tolerance`.
pub fn solve(
    degree: &[f64],
    subtract_links: impl Fn(&[f64], &mut [f64]),
    mut residual: Vec<f64>,
    tolerance: f64,
) -> Vec<f64> {
    let size = degree.len();
    let [mut x, mut direction, mut scaled, mut product] = [(); 4].map(|_| vec![0.0; size]);
    let mut last_norm = f64::INFINITY;
    for _ in 0..4 * size + 20 {
        for s in 0..size {
            scaled[s] = if degree[s] > 0.0 {
                residual[s] / degree[s]
            } else {
                0.0
            };
        }
        if scaled.iter().all(|error| error.abs() <= tolerance) {
            break;
        }
        let norm = dot(&residual, &scaled);
        for s in 0..size {
            direction[s] = scaled[s] + norm / last_norm * direction[s];
            product[s] = degree[s] * direction[s];
        }
        subtract_links(&direction, &mut product);
        let curvature = dot(&direction, &product);
        if curvature <= 1e-14 * norm {
            break; // Only rounding error is left.
        }
        for s in 0..size {
            x[s] += norm / curvature * direction[s];
            residual[s] -= norm / curvature * product[s];
        }
        last_norm = norm;
    }
    x
}
