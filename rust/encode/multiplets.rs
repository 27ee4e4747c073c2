//! Rewriting the multiplets of a consensusXML document.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::xml_edits::{Document, Edit, Node};

/// What changes in one multiplet. `Completion` in Python says what the fields are.
#[cfg_attr(feature = "python", derive(pyo3::FromPyObject))]
pub struct Completion {
    pub feature: usize,
    pub maps: Vec<i64>,
    pub identified: i64,
    pub mz: f64,
    pub charge: i64,
    pub dummies: Vec<(i64, f64, bool)>,
}

#[cfg_attr(feature = "python", derive(pyo3::FromPyObject))]
pub struct Bookkeeping {
    pub update_queries: bool,
    pub keep_feature_id: bool,
    pub unique_ids: bool,
}

pub struct Rewriter<'a> {
    document: &'a Document<'a>,
    features: Vec<Node<'a>>,
    /// Those of the multiplets that were completed, with their dummies.
    new_maps: Vec<Option<Vec<i64>>>,
    edits: Vec<Edit>,
    last_id: u64,
}

impl<'a> Rewriter<'a> {
    /// New IDs follow `last_id`. None unless all multiplets are in the first list.
    pub fn new(document: &'a Document<'a>, last_id: u64) -> Option<Self> {
        let root = document.root();
        let list = root.children("consensusElementList").next()?;
        let features = Vec::from_iter(list.children("consensusElement"));
        if root.descendants("consensusElement").count() != features.len() {
            return None;
        }
        // OpenMS has marked a modified N-terminus with a dot since release 2.1.
        let hits = root.descendants("PeptideHit");
        let undotted = hits.filter(|hit| hit.get("sequence").starts_with('('));
        let dots = undotted.filter_map(|hit| hit.prepend_to("sequence", "."));
        let mut rewriter = Self {
            document,
            new_maps: vec![None; features.len()],
            features,
            edits: dots.collect(),
            last_id,
        };
        rewriter.mend_ids();
        Some(rewriter)
    }

    fn new_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    /// Multiplets keep their IDs, which identifications refer to, if these are usable.
    fn mend_ids(&mut self) {
        let mut seen = FxHashSet::default();
        for feature in self.features.clone() {
            let written = feature.get("id");
            let digits = written.strip_prefix("e_").unwrap_or_default();
            let is_id = is_decimal(digits.trim_start_matches('0'));
            if !(seen.insert(written) && is_id) {
                let id = self.new_id();
                self.edits.push(feature.set("id", format!("e_{id}")));
            }
        }
    }

    /// None if the multiplet lacks a part that the change presumes.
    pub fn complete(&mut self, change: &Completion, books: &Bookkeeping) -> Option<()> {
        let feature = *self.features.get(change.feature)?;
        let elements = Vec::from_iter(elements_of(feature));
        let centroid = feature.children("centroid").next()?;
        let last = (elements.last()).filter(|_| elements.len() == change.maps.len())?;
        self.edits.push(centroid.set("mz", decimal(change.mz)));
        let (mut by_map, mut renumbered) = (BTreeMap::new(), BTreeMap::new());
        for (element, &new) in elements.iter().zip(&change.maps) {
            renumbered.insert(whole(*element, "map")?, new);
            let edit = [element.set("map", new)];
            by_map.insert(new, self.document.edited(element.place(), edit.iter()));
        }
        for &(map, mz, hidden) in &change.dummies {
            let id = if books.unique_ids { self.new_id() } else { 0 };
            let attributes: &[(_, &[u8])] = &[
                ("map", &map.to_string().into_bytes()),
                ("id", &id.to_string().into_bytes()),
                ("rt", &centroid.quotable("rt")),
                ("mz", &decimal(mz).into_bytes()),
                ("it", if hidden { b"nan" } else { b"0.0" }),
                ("charge", &change.charge.to_string().into_bytes()),
            ];
            by_map.insert(map, last.new_element("element", attributes));
        }
        self.new_maps[change.feature] = Some(by_map.keys().copied().collect());
        for (position, text) in by_map.into_values().enumerate() {
            self.edits.push(match elements.get(position) {
                Some(old) => (old.place(), text),
                None => last.add_sibling(&text),
            });
        }
        if !books.keep_feature_id {
            let ids = values(feature, "feature_id");
            self.edits.extend(ids.map(Node::remove));
        }
        let queries = || feature.children("PeptideIdentification");
        let hits = queries().flat_map(|query| query.children("PeptideHit"));
        self.renumber(hits, change.identified, &renumbered);
        if books.update_queries {
            self.renumber(queries(), change.identified, &renumbered);
        }
        Some(())
    }

    /// The first owner's `map_index` becomes `identified`, and any other follows its element.
    fn renumber(
        &mut self,
        owners: impl Iterator<Item = Node<'a>>,
        identified: i64,
        renumbered: &BTreeMap<i64, i64>,
    ) {
        for (position, owner) in owners.enumerate() {
            let mut indices = values(owner, "map_index");
            if position == 0 {
                let index = identified.to_string();
                self.edits.push(match indices.next() {
                    Some(value) => value.set("value", index),
                    None => owner.append(&owner.new_element(
                        "UserParam",
                        &[
                            ("type", b"int"),
                            ("name", b"map_index"),
                            ("value", index.as_bytes()),
                        ],
                    )),
                });
            }
            self.edits.extend(indices.filter_map(|value| {
                let old = value.get("value").trim().parse().ok()?;
                Some(value.set("value", renumbered.get(&old)?))
            }));
        }
    }

    /// The document with only the `chosen` multiplets, under a new ID. With `recount` each map gets
    /// the number of its elements as its size, and maps that the list lacks are added.
    pub fn write(&mut self, chosen: &[bool], recount: bool) -> Option<Vec<u8>> {
        let id = format!("cm_{}", self.new_id());
        let mut own = vec![self.document.root().set("id", id)];
        let mut sizes = BTreeMap::new();
        for ((&feature, new_maps), &kept) in self.features.iter().zip(&self.new_maps).zip(chosen) {
            let mut count = |map| *sizes.entry(map).or_default() += 1;
            match new_maps {
                _ if !kept => own.push(feature.remove()),
                Some(maps) => maps.iter().copied().for_each(count),
                None => {
                    for element in elements_of(feature) {
                        count(whole(element, "map")?);
                    }
                }
            }
        }
        if recount {
            let list = self.document.root().children("mapList").next()?;
            own.extend(recounted(list, sizes)?);
        }
        let edits = self.edits.iter().chain(&own);
        Some(self.document.edited(self.document.whole(), edits))
    }
}

fn recounted(list: Node, mut sizes: BTreeMap<i64, usize>) -> Option<Vec<Edit>> {
    let mut edits = Vec::new();
    for map in list.children("map") {
        edits.push(map.set("size", sizes.remove(&whole(map, "id")?).unwrap_or(0)));
    }
    let first = list.children("map").next()?;
    for (number, size) in sizes {
        let attributes: &[(_, &[u8])] = &[
            ("id", &number.to_string().into_bytes()),
            ("name", &first.quotable("name")),
            ("label", &format!("label {number}").into_bytes()),
            ("size", &size.to_string().into_bytes()),
        ];
        edits.push(list.append(&first.new_element("map", attributes)));
    }
    edits.push(list.set("count", edits.len()));
    Some(edits)
}

fn elements_of(feature: Node) -> impl Iterator<Item = Node> {
    (feature.children("groupedElementList")).flat_map(|list| list.children("element"))
}

fn values<'a>(owner: Node<'a>, name: &'a str) -> impl Iterator<Item = Node<'a>> {
    (owner.children("UserParam")).filter(move |value| value.get("name") == name)
}

fn whole(node: Node, attribute: &str) -> Option<i64> {
    Some(node.get(attribute).trim().parse::<f64>().ok()? as i64)
}

fn is_decimal(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The fewest digits that read back the same.
fn decimal(number: f64) -> String {
    format!("{number:?}")
}
