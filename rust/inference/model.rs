//! The model's log weights, as tables over the number of present proteins.

use super::network::{Component, Group};
use super::norm::Norm;

/// The least weight of a PSM. Evidence that contradicts itself then cancels, where 0 gives 0/0.
const LEAST_WEIGHT: f64 = 1e-100;
/// The logarithm of a prior of 0: finite, but beyond any evidence.
const RULED_OUT: f64 = -1e12;

#[derive(Clone, Copy)]
pub struct Model {
    /// α
    pub emission: f64,
    /// β
    pub spurious_emission: f64,
    /// γ
    pub protein_prior: f64,
    /// π
    pub peptide_prior: f64,
    pub regularize: bool,
    pub norm: Norm,
}

/// A log weight for each count, from 0, of the present proteins in a group or under a factor.
pub type Table = Vec<f64>;

/// A component with the weights that one model gives it.
pub struct Weighted<'a> {
    pub component: &'a Component,
    pub groups: Vec<Table>,
    pub factors: Vec<Table>,
    pub norm: Norm,
}

impl Model {
    pub fn weigh<'a>(&self, component: &'a Component) -> Weighted<'a> {
        let groups = component.groups.iter().map(|group| self.prior(group));
        let factors = component.factors.iter().map(|factor| {
            let sizes = factor.parents.iter().map(|&g| component.groups[g].size());
            self.evidence(&factor.psms, sizes.sum())
        });
        Weighted {
            component,
            groups: groups.collect(),
            factors: factors.collect(),
            norm: self.norm,
        }
    }

    /// C(m, c) γᶜ (1 − γ)ᵐ⁻ᶜ, times the evidence of the PSMs that the group has to itself.
    fn prior(&self, group: &Group) -> Table {
        let present = self.protein_prior.ln().max(RULED_OUT);
        let absent = (1.0 - self.protein_prior).ln().max(RULED_OUT);
        let mut table = self.evidence(&group.psms, group.size());
        let mut ways = 0.0;
        for (count, weight) in table.iter_mut().enumerate() {
            let (count, rest) = (count as f64, (group.size() - count) as f64);
            *weight += ways + count * present + rest * absent;
            ways += self.norm.repeated(rest / (count + 1.0));
        }
        table
    }

    /// Πₖ [u (1 − pₖ)(1 − π) + (1 − u) pₖ π] with u = (1 − β)(1 − α)ᴺ, for N up to `proteins`.
    fn evidence(&self, psms: &[f64], proteins: usize) -> Table {
        let mut silent = 1.0 - self.spurious_emission;
        let weight = |count: usize| {
            let divisor = if self.regularize { count.max(1) } else { 1 } as f64;
            let if_false = silent * (1.0 - self.peptide_prior) / divisor;
            let if_true = (1.0 - silent) * self.peptide_prior / divisor;
            silent *= 1.0 - self.emission;
            let terms = psms.iter().map(|p| (if_false * (1.0 - p), if_true * p));
            if self.norm.r == 1.0 {
                return log_product(terms.map(|(a, b)| a + b));
            }
            let ln = |weight: f64| weight.max(LEAST_WEIGHT).ln();
            terms.map(|(a, b)| self.norm.add(ln(a), ln(b))).sum()
        };
        (0..=proteins).map(weight).collect()
    }
}

/// Takes a logarithm only when the running product is about to underflow.
fn log_product(weights: impl Iterator<Item = f64>) -> f64 {
    let (mut log, mut product) = (0.0, 1.0);
    for weight in weights {
        product *= weight.max(LEAST_WEIGHT);
        if product < 1e-200 {
            log += f64::ln(product);
            product = 1.0;
        }
    }
    log + f64::ln(product)
}
