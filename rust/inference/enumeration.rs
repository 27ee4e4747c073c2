//! Exact marginals of a small component, from all of its configurations.

use super::model::{Table, Weighted};

/// The total weight of each count of each group.
pub fn marginals(weighted: &Weighted) -> Vec<Table> {
    let empty = |table: &Table| vec![f64::NEG_INFINITY; table.len()];
    let mut walk = Walk {
        weighted,
        present: vec![0; weighted.factors.len()],
        marginals: weighted.groups.iter().map(empty).collect(),
    };
    walk.complete(0, 0.0);
    walk.marginals
}

struct Walk<'a> {
    weighted: &'a Weighted<'a>,
    /// Per factor, among the groups that have a count so far.
    present: Vec<usize>,
    marginals: Vec<Table>,
}

impl Walk<'_> {
    /// The total over all counts of `group` and later ones, where the earlier ones weigh `so_far`.
    fn complete(&mut self, group: usize, so_far: f64) -> f64 {
        let Weighted {
            component,
            groups,
            factors,
            norm,
        } = self.weighted;
        let Some(node) = component.groups.get(group) else {
            return so_far;
        };
        let mut total = f64::NEG_INFINITY;
        for (count, own) in groups[group].iter().enumerate() {
            let mut weight = so_far + own;
            for &factor in &node.factors {
                self.present[factor] += usize::from(count > 0);
                if component.factors[factor].parents.last() == Some(&group) {
                    weight += factors[factor][self.present[factor]];
                }
            }
            let completed = self.complete(group + 1, weight);
            let marginal = &mut self.marginals[group][count];
            *marginal = norm.add(*marginal, completed);
            total = norm.add(total, completed);
        }
        for &factor in &node.factors {
            self.present[factor] -= node.size();
        }
        total
    }
}
