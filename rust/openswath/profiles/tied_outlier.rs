//! The trace that OpenMS calls an outlier among traces of one and the same shape.
//!
//! Only rounding tells such traces apart, so this follows the order of OpenMS's arithmetic: a
//! profile is standardised anew for every pair that it is in, and means are running means.

/// The position of the profile that has both the first lowest mean shape and the first highest
/// mean of its shapes and lags. Every lag is 0.
pub fn tied_outlier(mut profiles: Vec<Vec<f64>>) -> Option<usize> {
    let count = profiles.len();
    let (mut lowest, mut highest) = ((f64::INFINITY, 0), (f64::NEG_INFINITY, 0));
    for own in 0..count {
        let mut mean = RunningMean::default();
        for other in (0..count).filter(|&other| other != own) {
            standardise(&mut profiles[own]);
            standardise(&mut profiles[other]);
            let products = profiles[own].iter().zip(&profiles[other]);
            mean.add(products.map(|(a, b)| a * b).sum::<f64>() / profiles[own].len() as f64);
        }
        if mean.value < lowest.0 {
            lowest = (mean.value, own);
        }
        (1..count).for_each(|_| mean.add(0.0));
        if mean.value > highest.0 {
            highest = (mean.value, own);
        }
    }
    (lowest.1 == highest.1).then_some(lowest.1)
}

#[derive(Default)]
struct RunningMean {
    value: f64,
    count: f64,
}

impl RunningMean {
    fn add(&mut self, x: f64) {
        self.count += 1.0;
        self.value += (x - self.value) / self.count;
    }
}

fn standardise(values: &mut [f64]) {
    let n = values.len() as f64;
    let mean = values.iter().sum::<f64>() / n;
    let deviation = (values.iter().map(|y| (y - mean).powi(2)).sum::<f64>() / n).sqrt();
    values.iter_mut().for_each(|y| *y = (*y - mean) / deviation);
}
