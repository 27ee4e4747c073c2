//! The curve that takes a run's time to the library's scale.

/// Cubic pieces that start at ascending knots. The outer pieces go on for ever.
#[derive(Clone, Copy)]
pub struct Curve<'a> {
    pub knots: &'a [f64],
    /// Per piece, the coefficients of (x - knot)⁰ to (x - knot)³.
    pub pieces: &'a [[f64; 4]],
}

impl Curve<'_> {
    pub fn at(&self, x: f64) -> f64 {
        let piece = self
            .knots
            .partition_point(|&knot| knot <= x)
            .saturating_sub(1);
        let ([a, b, c, d], u) = (self.pieces[piece], x - self.knots[piece]);
        a + u * (b + u * (c + u * d))
    }
}
