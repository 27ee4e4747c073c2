//! The graph of proteins and PSMs, condensed and cut into independent components.

use std::hash::{DefaultHasher, Hash, Hasher};

use rustc_hash::{FxHashMap, FxHashSet};

/// How far around a node the graph is read to tell the node from others.
const MOST_COLOUR_ROUNDS: usize = 16;

/// Proteins with the same PSMs. Only the number of present ones matters.
#[derive(Default)]
pub struct Group {
    pub proteins: Vec<usize>,
    /// The probabilities, ascending, of the PSMs that no other group has.
    pub psms: Vec<f64>,
    pub factors: Vec<usize>,
    /// Equal for groups whose evidence and surroundings look the same.
    pub colour: u64,
}

impl Group {
    pub fn size(&self) -> usize {
        self.proteins.len()
    }
}

/// All PSMs that the same two or more groups share.
#[derive(Default)]
pub struct Factor {
    pub parents: Vec<usize>,
    /// Their probabilities, ascending.
    pub psms: Vec<f64>,
    colour: u64,
}

#[derive(Default)]
pub struct Component {
    pub groups: Vec<Group>,
    pub factors: Vec<Factor>,
}

impl Component {
    pub fn edges(&self) -> usize {
        self.factors.iter().map(|factor| factor.parents.len()).sum()
    }

    pub fn is_tree(&self) -> bool {
        self.edges() + 1 == self.groups.len() + self.factors.len()
    }

    /// The number of ways to give each group a count.
    pub fn configurations(&self) -> usize {
        let counts = self.groups.iter().map(|group| group.size() + 1);
        counts.fold(1, usize::saturating_mul)
    }
}

/// The components of a graph whose `edges` are (PSM, protein).
///
/// Nodes are ordered by their content, so that the numbering of the input leaves no trace in
/// rounding or in the course of belief propagation.
pub fn components(
    probability: &[f64],
    proteins: usize,
    edges: impl Iterator<Item = (usize, usize)>,
) -> Vec<Component> {
    let mut graph = condense(probability, proteins, edges);
    colour(&mut graph);
    split(graph)
}

fn condense(
    probability: &[f64],
    proteins: usize,
    edges: impl Iterator<Item = (usize, usize)>,
) -> Component {
    let mut psms_of = vec![Vec::new(); proteins];
    edges.for_each(|(psm, protein)| psms_of[protein].push(psm));
    for psms in &mut psms_of {
        psms.sort_unstable();
        psms.dedup();
    }
    let Component {
        mut groups,
        mut factors,
    } = Component::default();

    let mut group_with = FxHashMap::default();
    let mut links = Vec::new();
    for (protein, psms) in psms_of.iter().enumerate() {
        let group = *group_with.entry(psms).or_insert_with(|| {
            links.extend(psms.iter().map(|&psm| (psm, groups.len())));
            groups.push(Group::default());
            groups.len() - 1
        });
        groups[group].proteins.push(protein);
    }
    links.sort_unstable();

    let mut factor_with = FxHashMap::default();
    for of_psm in links.chunk_by(|a, b| a.0 == b.0) {
        let p = probability[of_psm[0].0];
        if let [(_, group)] = of_psm {
            groups[*group].psms.push(p);
            continue;
        }
        let parents: Vec<usize> = of_psm.iter().map(|link| link.1).collect();
        let factor = *factor_with.entry(parents).or_insert_with_key(|parents| {
            for &group in parents {
                groups[group].factors.push(factors.len());
            }
            factors.push(Factor {
                parents: parents.clone(),
                ..Factor::default()
            });
            factors.len() - 1
        });
        factors[factor].psms.push(p);
    }
    Component { groups, factors }
}

fn digest(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// Sorts each node's PSMs, hashes them, and mixes in its neighbours' hashes until that tells no
/// more groups apart.
fn colour(Component { groups, factors }: &mut Component) {
    let of_psms = |psms: &mut [f64]| {
        psms.sort_unstable_by(f64::total_cmp);
        digest(psms.iter().map(|p| p.to_bits()).collect::<Vec<_>>())
    };
    for group in groups.iter_mut() {
        group.colour = digest((group.size(), of_psms(&mut group.psms)));
    }
    for factor in factors.iter_mut() {
        factor.colour = of_psms(&mut factor.psms);
    }
    let mut distinct = 0;
    for _ in 0..MOST_COLOUR_ROUNDS {
        for factor in factors.iter_mut() {
            let around = factor.parents.iter().map(|&g| groups[g].colour);
            factor.colour = digest((factor.colour, around.fold(0, u64::wrapping_add)));
        }
        for group in groups.iter_mut() {
            let around = group.factors.iter().map(|&f| factors[f].colour);
            group.colour = digest((group.colour, around.fold(0, u64::wrapping_add)));
        }
        let colours: FxHashSet<u64> = groups.iter().map(|group| group.colour).collect();
        if std::mem::replace(&mut distinct, colours.len()) == colours.len() {
            break;
        }
    }
}

fn split(mut graph: Component) -> Vec<Component> {
    let mut group_seen = vec![false; graph.groups.len()];
    let mut factor_seen = vec![false; graph.factors.len()];
    let mut place = vec![0; graph.groups.len()];
    let mut components = Vec::new();
    for start in 0..graph.groups.len() {
        if std::mem::replace(&mut group_seen[start], true) {
            continue;
        }
        let (mut groups, mut factors, mut unvisited) = (Vec::new(), Vec::new(), vec![start]);
        while let Some(group) = unvisited.pop() {
            groups.push(group);
            for factor in std::mem::take(&mut graph.groups[group].factors) {
                if !std::mem::replace(&mut factor_seen[factor], true) {
                    factors.push(factor);
                    let parents = graph.factors[factor].parents.iter();
                    unvisited
                        .extend(parents.filter(|&&g| !std::mem::replace(&mut group_seen[g], true)));
                }
            }
        }
        groups.sort_by_key(|&g| graph.groups[g].colour);
        factors.sort_by_key(|&f| graph.factors[f].colour);

        let mut component = Component::default();
        for group in groups {
            place[group] = component.groups.len();
            component
                .groups
                .push(std::mem::take(&mut graph.groups[group]));
        }
        for factor in factors {
            let mut factor = std::mem::take(&mut graph.factors[factor]);
            for parent in &mut factor.parents {
                *parent = place[*parent];
                component.groups[*parent]
                    .factors
                    .push(component.factors.len());
            }
            factor.parents.sort_unstable();
            component.factors.push(factor);
        }
        components.push(component);
    }
    components
}
