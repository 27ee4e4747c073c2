//! The summit of a natural cubic spline.

use super::trace::Trace;

/// Scratch space for the tridiagonal system of a spline.
#[derive(Default)]
pub struct Spline {
    /// Per knot: the elimination factor, and half the second derivative.
    rows: Vec<(f64, f64)>,
}

impl Spline {
    /// Time and height of the maximum next to the point `top`, which has a neighbour on each side.
    pub fn summit(&mut self, points: Trace, top: usize) -> (f64, f64) {
        let (x, n) = (points.time, points.time.len());
        let y = |i: usize| f64::from(points.intensity[i]);
        let slope = |i: usize| (y(i + 1) - y(i)) / (x[i + 1] - x[i]);
        self.rows.clear();
        self.rows.resize(n, (0.0, 0.0));
        let mut slope_before = slope(0);
        for i in 1..n - 1 {
            let (before, after, slope_after) = (x[i] - x[i - 1], x[i + 1] - x[i], slope(i));
            let scale = 1.0 / (2.0 * (before + after) - before * self.rows[i - 1].0);
            let right_side = 3.0 * (slope_after - slope_before) - before * self.rows[i - 1].1;
            (self.rows[i], slope_before) = ((after * scale, right_side * scale), slope_after);
        }
        for i in (top - 1..n - 1).rev() {
            self.rows[i].1 -= self.rows[i].0 * self.rows[i + 1].1;
        }

        let piece = |i: usize| {
            let (h, c, next_c) = (x[i + 1] - x[i], self.rows[i].1, self.rows[i + 1].1);
            [
                y(i),
                slope(i) - h * (next_c + 2.0 * c) / 3.0,
                c,
                (next_c - c) / (3.0 * h),
            ]
        };
        // The summit lies on the side of `top` towards which the spline rises there.
        let side = top - usize::from(piece(top)[1] < 0.0);
        let [a, b, c, d] = piece(side);
        // The root of b + 2cu + 3du² at which the derivative falls, in its stable form.
        let root = (c * c - 3.0 * b * d).max(0.0).sqrt();
        let u = if c <= 0.0 {
            b / (root - c)
        } else {
            -(c + root) / (3.0 * d)
        };
        match u.is_finite() {
            true => {
                let u = u.clamp(0.0, x[side + 1] - x[side]);
                (x[side] + u, a + u * (b + u * (c + u * d)))
            }
            false => (x[top], y(top)),
        }
    }
}
