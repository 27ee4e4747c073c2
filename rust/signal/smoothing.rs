//! Savitzky-Golay and Gaussian smoothing.

use super::trace::Trace;

/// Least-squares polynomials over a frame of points, whatever their times.
pub struct SavitzkyGolay {
    frame: usize,
    /// Row i gives the fitted value at point i of a frame from the values in that frame.
    weights: Vec<f64>,
}

impl SavitzkyGolay {
    /// An even frame grows by one.
    pub fn new(frame: usize, order: usize) -> Self {
        let frame = frame | 1;
        // With orthonormal polynomials q on the frame, the fit is the projection Σ q qᵀ.
        let mut basis: Vec<Vec<f64>> = Vec::new();
        for _ in 0..=order.min(frame - 1) {
            let centred = (0..frame).map(|i| i as f64 - (frame / 2) as f64);
            let mut q: Vec<f64> = match basis.last() {
                Some(last) => centred.zip(last).map(|(x, q)| x * q).collect(),
                None => vec![1.0; frame],
            };
            for other in &basis {
                let overlap: f64 = q.iter().zip(other).map(|(a, b)| a * b).sum();
                q.iter_mut().zip(other).for_each(|(a, b)| *a -= overlap * b);
            }
            let norm = q.iter().map(|a| a * a).sum::<f64>().sqrt();
            basis.push(q.iter().map(|a| a / norm).collect());
        }
        let weight = |cell: usize| {
            basis
                .iter()
                .map(|q| q[cell / frame] * q[cell % frame])
                .sum()
        };
        Self {
            frame,
            weights: (0..frame * frame).map(weight).collect(),
        }
    }

    /// The ends take their values from the first and last whole frame. Negative results become 0,
    /// and a trace shorter than the frame stays as it is.
    pub fn smooth(&self, values: &[f32], out: &mut Vec<f32>) {
        const BLOCK: usize = 8;
        let (n, frame, half) = (values.len(), self.frame, self.frame / 2);
        out.clear();
        if n < frame {
            return out.extend_from_slice(values);
        }
        let row = |i: usize| &self.weights[i * frame..][..frame];
        let fitted = |point: usize| {
            let start = point.saturating_sub(half).min(n - frame);
            let terms = row(point - start).iter().zip(&values[start..]);
            terms
                .map(|(weight, &value)| weight * f64::from(value))
                .sum::<f64>()
                .max(0.0) as f32
        };
        out.extend((0..half).map(fitted));
        while out.len() + BLOCK + half <= n {
            let mut sums = [0.0; BLOCK];
            for (weight, window) in row(half)
                .iter()
                .zip(values[out.len() - half..].windows(BLOCK))
            {
                for (sum, &value) in sums.iter_mut().zip(window) {
                    *sum += weight * f64::from(value);
                }
            }
            out.extend(sums.map(|sum| (sum as f32).max(0.0)));
        }
        out.extend((out.len()..n).map(fitted));
    }
}

/// ∫g·y / ∫g by the trapezoid rule, with g a Gaussian of σ = width/8, cut off at 4σ.
pub struct Gauss {
    /// g at steps of `STEP`.
    table: Vec<f64>,
}

impl Gauss {
    const STEP: f64 = 0.01;

    pub fn new(width: f64) -> Self {
        let sigma = width / 8.0;
        let steps = (4.0 * sigma / Self::STEP).ceil() as usize;
        let g = |i: usize| (-0.5 * (i as f64 * Self::STEP / sigma).powi(2)).exp();
        Self {
            table: (0..=steps).map(g).collect(),
        }
    }

    fn weight(&self, distance: f64) -> f64 {
        let steps = distance.abs() / Self::STEP;
        let below = (steps as usize).min(self.table.len() - 1);
        let above = self.table.get(below + 1).unwrap_or(&self.table[below]);
        self.table[below] + (steps - below as f64) * (above - self.table[below])
    }

    /// As in OpenMS, the first and last point of the trace count only for themselves.
    pub fn smooth(&self, trace: Trace, out: &mut Vec<f32>) {
        let Trace { time, intensity } = trace;
        let reach = Self::STEP * self.table.len() as f64;
        out.clear();
        out.extend((0..time.len()).map(|centre| {
            let near = |&i: &usize| (time[i] - time[centre]).abs() < reach;
            let first = (1..centre).rev().take_while(near).last().unwrap_or(centre);
            let last = (centre + 1..time.len() - 1)
                .take_while(near)
                .last()
                .unwrap_or(centre);
            let (mut signal, mut norm) = (0.0, 0.0);
            for i in first..=last {
                let share = time[last.min(i + 1)] - time[first.max(i.saturating_sub(1))];
                let weight = share * self.weight(time[i] - time[centre]);
                signal += weight * f64::from(intensity[i]);
                norm += weight;
            }
            if signal > 0.0 {
                (signal / norm) as f32
            } else {
                0.0
            }
        }));
    }
}
