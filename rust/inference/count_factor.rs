//! The messages of a factor that depends only on the sum of its parents' counts.
//!
//! With Fᵢ(n) the weight of the parents before i summing to n, and Bᵢ(n) that of the factor and the
//! parents after i given a sum of n up to i, the message to i is Σₙ Fᵢ(n) Bᵢ(n + c). All messages
//! together take time quadratic in the number of proteins.

use super::norm::{Norm, largest, spread};

/// While a factor's log weights lie within this range, whatever underflows among plain numbers is
/// negligible beside the result.
const PLAIN_RANGE: f64 = 250.0;
/// Smaller plain weights are dropped, as products of them would be slow subnormal numbers.
const NEGLIGIBLE: f64 = 1e-150;

trait Arithmetic: Copy {
    const ZERO: f64;
    const ONE: f64;
    /// sum + a · b
    fn add_product(self, sum: f64, a: f64, b: f64) -> f64;
    /// From log weights, up to a constant.
    fn encode(self, weights: &mut [f64]);
    fn decode(self, weight: f64) -> f64;
    fn prune(self, _weights: &mut [f64]) {}
}

/// On logarithms: any range and any norm, but slow.
impl Arithmetic for Norm {
    const ZERO: f64 = f64::NEG_INFINITY;
    const ONE: f64 = 0.0;

    fn add_product(self, sum: f64, a: f64, b: f64) -> f64 {
        self.add(sum, a + b)
    }

    fn encode(self, weights: &mut [f64]) {
        let top = largest(weights);
        weights.iter_mut().for_each(|weight| *weight -= top);
    }

    fn decode(self, weight: f64) -> f64 {
        weight
    }
}

/// On the r-th powers of the weights, scaled to a sum of 1.
#[derive(Clone, Copy)]
struct Plain(Norm);

impl Arithmetic for Plain {
    const ZERO: f64 = 0.0;
    const ONE: f64 = 1.0;

    fn add_product(self, sum: f64, a: f64, b: f64) -> f64 {
        sum + a * b
    }

    fn encode(self, weights: &mut [f64]) {
        let top = largest(weights);
        for weight in weights.iter_mut() {
            let gap = self.0.r * (*weight - top);
            *weight = if gap == 0.0 { 1.0 } else { gap.exp() };
        }
        let scale = 1.0 / weights.iter().sum::<f64>();
        weights.iter_mut().for_each(|weight| *weight *= scale);
        self.prune(weights);
    }

    fn decode(self, weight: f64) -> f64 {
        weight.ln() / self.0.r
    }

    fn prune(self, weights: &mut [f64]) {
        for weight in weights {
            *weight = if *weight < NEGLIGIBLE { 0.0 } else { *weight };
        }
    }
}

/// Buffers that are reused from factor to factor.
#[derive(Default)]
pub struct CountFactor {
    /// How many counts each parent can take.
    lengths: Vec<usize>,
    incoming: Vec<f64>,
    outgoing: Vec<f64>,
    forward: Vec<f64>,
    backward: Vec<f64>,
    earlier: Vec<f64>,
}

impl CountFactor {
    /// Turns the parents' messages into those to them, end to end. All are log weights.
    pub fn messages(
        &mut self,
        table: &[f64],
        incoming: impl Iterator<Item = impl ExactSizeIterator<Item = f64>>,
        norm: Norm,
    ) -> &[f64] {
        self.lengths.clear();
        self.incoming.clear();
        for message in incoming {
            self.lengths.push(message.len());
            self.incoming.extend(message);
        }
        if norm.r * spread(table.iter().copied()) < PLAIN_RANGE {
            self.sum_forward(Plain(norm));
            self.sum_backward(Plain(norm), table);
        } else {
            self.sum_forward(norm);
            self.sum_backward(norm, table);
        }
        &self.outgoing
    }

    /// Leaves every Fᵢ in `forward`, end to end.
    fn sum_forward<A: Arithmetic>(&mut self, arithmetic: A) {
        self.forward.clear();
        self.forward.push(A::ONE);
        let (mut start, mut sums) = (0, 1);
        for (parent, &length) in self.lengths.iter().enumerate() {
            let message = &mut self.incoming[start..start + length];
            arithmetic.encode(message);
            if parent + 1 == self.lengths.len() {
                break;
            }
            let end = self.forward.len();
            self.forward.resize(end + sums + length - 1, A::ZERO);
            let (before, after) = self.forward[end - sums..].split_at_mut(sums);
            for (count, &weight) in message.iter().enumerate() {
                add_scaled(arithmetic, &mut after[count..], before, weight);
            }
            arithmetic.prune(after);
            start += length;
            sums += length - 1;
        }
    }

    fn sum_backward<A: Arithmetic>(&mut self, arithmetic: A, table: &[f64]) {
        self.backward.clear();
        self.backward.extend(table);
        arithmetic.encode(&mut self.backward);
        self.outgoing.resize(self.incoming.len(), 0.0);
        let (mut start, mut forward_start) = (self.incoming.len(), self.forward.len());
        for &length in self.lengths.iter().rev() {
            let sums = self.backward.len() + 1 - length;
            start -= length;
            forward_start -= sums;
            let before = &self.forward[forward_start..][..sums];
            self.earlier.clear();
            self.earlier.resize(sums, A::ZERO);
            for count in 0..length {
                let after = &self.backward[count..];
                let pairs = before.iter().zip(after);
                let total = pairs.fold(A::ZERO, |sum, (&a, &b)| arithmetic.add_product(sum, a, b));
                self.outgoing[start + count] = arithmetic.decode(total);
                add_scaled(
                    arithmetic,
                    &mut self.earlier,
                    after,
                    self.incoming[start + count],
                );
            }
            std::mem::swap(&mut self.backward, &mut self.earlier);
        }
    }
}

fn add_scaled(arithmetic: impl Arithmetic, sums: &mut [f64], terms: &[f64], scale: f64) {
    for (sum, &term) in sums.iter_mut().zip(terms) {
        *sum = arithmetic.add_product(*sum, term, scale);
    }
}
