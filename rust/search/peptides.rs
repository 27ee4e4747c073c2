//! Digestion, and the modified forms of each peptide in one array that is sorted by mass.

use rayon::prelude::*;

use super::WATER;
use crate::interrupt::Stop;

pub const LONGEST: usize = 62;
pub const MOST_VARIABLE: usize = 3;
pub const MOST_SITES: usize = 15;
/// The position of a modification of the C-terminus. That of the N-terminus is 0.
pub const C_TERMINUS: usize = 63;

pub const DECOY: u8 = 1;
/// One end is no site of the enzyme.
pub const RAGGED: u8 = 2;
const STARTS_PROTEIN: u8 = 4;
const ENDS_PROTEIN: u8 = 8;

/// `cuts` tells before which residues the enzyme cuts.
pub struct Proteins<'a> {
    pub residues: &'a [u8],
    pub cuts: &'a [bool],
    pub offsets: &'a [i64],
    pub decoy: &'a [bool],
}

pub struct Digestion {
    pub missed: usize,
    pub shortest: usize,
    pub longest: usize,
    pub semi_specific: bool,
    pub most_variable: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Place {
    Anywhere,
    NTerminus,
    CTerminus,
    ProteinNTerminus,
    ProteinCTerminus,
}

/// Where a variable modification may be. Without a residue, any will do.
pub struct Site {
    pub residue: Option<u8>,
    pub place: Place,
}

/// One labelled form of all peptides, with the fixed modifications in its masses.
pub struct Channel {
    /// By letter. NaN for one that no peptide may have.
    pub residues: [f64; 26],
    pub n_terminus: f64,
    pub c_terminus: f64,
    /// What each variable modification adds.
    pub variable: Vec<f64>,
}

#[derive(Clone, Copy)]
pub struct Peptide {
    pub mass: f64,
    pub start: u32,
    /// Ten bits for each: its position, and its site counted from 1.
    pub modifications: u32,
    pub length: u8,
    pub channel: u8,
    pub missed: u8,
    pub marks: u8,
}

impl Peptide {
    /// Positions and sites.
    pub fn variable(&self) -> impl Iterator<Item = (usize, usize)> {
        let codes = (0..MOST_VARIABLE).map(|n| (self.modifications >> (10 * n)) as usize & 1023);
        codes
            .take_while(|&c| c != 0)
            .map(|c| (c >> 4, (c & 15) - 1))
    }

    fn sequence<'a>(&self, residues: &'a [u8]) -> &'a [u8] {
        &residues[self.start as usize..][..self.length as usize]
    }
}

pub struct Database {
    pub peptides: Vec<Peptide>,
    residues: Vec<u8>,
    channels: Vec<Channel>,
}

impl Database {
    /// With the forms whose mass is `wanted`. I counts as L, and a target hides an equal decoy.
    pub fn new(
        proteins: &Proteins,
        digestion: &Digestion,
        channels: Vec<Channel>,
        sites: &[Site],
        wanted: impl Fn(f64) -> bool + Sync,
    ) -> Self {
        let stop = Stop::current();
        let forms = Forms {
            residues: proteins.residues,
            channels: &channels,
            sites,
            most: digestion.most_variable,
            wanted: &wanted,
        };
        // By share of the sequences, so that only that share of their copies is held at once.
        let shares = if digestion.semi_specific { 16 } else { 1 };
        let mut peptides = Vec::new();
        for share in 0..shares {
            let is_due = |hash: u64| hash % shares == share;
            let mut found: Vec<(u64, Peptide)> = (0..proteins.decoy.len())
                .into_par_iter()
                .flat_map_iter(|protein| {
                    stop.watch(|| digest(proteins, protein, digestion, is_due))
                })
                .collect();
            found
                .par_sort_unstable_by_key(|(hash, p)| (*hash, p.marks & (DECOY | RAGGED), p.start));
            found.dedup_by(|(hash, copy), (kept_hash, kept)| {
                if hash == kept_hash && (copy.marks ^ kept.marks) & DECOY == 0 {
                    kept.marks |= copy.marks & (STARTS_PROTEIN | ENDS_PROTEIN);
                }
                hash == kept_hash
            });
            for part in found.chunks(1 << 18) {
                let lists = part
                    .par_chunks(1024)
                    .map(|part| stop.watch(|| forms.of(part)));
                lists
                    .collect::<Vec<_>>()
                    .iter()
                    .for_each(|list| peptides.extend(list));
            }
        }
        let order = |p: &Peptide| (p.mass.to_bits(), p.start, p.modifications, p.channel);
        peptides.par_sort_unstable_by_key(order);
        Self {
            peptides,
            residues: proteins.residues.to_vec(),
            channels,
        }
    }

    pub fn sequence(&self, peptide: &Peptide) -> &[u8] {
        peptide.sequence(&self.residues)
    }

    /// The neutral masses of b₁ to bₙ₋₁. The y ion of the same bond has the rest of the peptide's.
    pub fn ladder<'a>(&self, peptide: &Peptide, buffer: &'a mut [f64; 64]) -> &'a [f64] {
        let (channel, sequence) = (
            &self.channels[peptide.channel as usize],
            self.sequence(peptide),
        );
        for (step, letter) in buffer.iter_mut().zip(sequence) {
            *step = channel.residues[(letter - b'A') as usize];
        }
        for (position, site) in peptide.variable() {
            buffer[position.saturating_sub(1)] += channel.variable[site];
        }
        let mut sum = channel.n_terminus;
        for step in &mut buffer[..sequence.len() - 1] {
            sum += *step;
            *step = sum;
        }
        &buffer[..sequence.len() - 1]
    }
}

/// Each with a hash of its sequence.
fn digest(
    proteins: &Proteins,
    protein: usize,
    digestion: &Digestion,
    is_due: impl Fn(u64) -> bool,
) -> Vec<(u64, Peptide)> {
    let (first, last) = (
        proteins.offsets[protein] as usize,
        proteins.offsets[protein + 1] as usize,
    );
    // The first methionine is often cut off.
    let opening = |at: usize| at == first || (at == first + 1 && proteins.residues[first] == b'M');
    let mut found = Vec::new();
    for start in first..last {
        let is_site = opening(start) || proteins.cuts[start];
        if !is_site && !digestion.semi_specific {
            continue;
        }
        let (mut missed, mut hash) = (0, 0xcbf2_9ce4_8422_2325_u64);
        for end in start + 1..=last.min(start + digestion.longest) {
            let letter = proteins.residues[end - 1];
            if !letter.is_ascii_uppercase() || missed > digestion.missed {
                break;
            }
            hash = (hash.rotate_left(23) ^ u64::from(if letter == b'I' { b'L' } else { letter }))
                .wrapping_mul(0x9e37_79b9_7f4a_7c15);
            let ends_at_site = end == last || proteins.cuts[end];
            let fits =
                (is_site && ends_at_site) || (digestion.semi_specific && (is_site || ends_at_site));
            if fits && end - start >= digestion.shortest && is_due(hash >> 32) {
                let mark = |flag: u8, holds: bool| flag * u8::from(holds);
                let peptide = Peptide {
                    mass: 0.0,
                    start: start as u32,
                    modifications: 0,
                    length: (end - start) as u8,
                    channel: 0,
                    missed: missed as u8,
                    marks: mark(DECOY, proteins.decoy[protein])
                        | mark(RAGGED, !(is_site && ends_at_site))
                        | mark(STARTS_PROTEIN, opening(start))
                        | mark(ENDS_PROTEIN, end == last),
                };
                found.push((hash, peptide));
            }
            missed += usize::from(ends_at_site);
        }
    }
    found
}

struct Forms<'a, F> {
    residues: &'a [u8],
    channels: &'a [Channel],
    sites: &'a [Site],
    most: usize,
    wanted: &'a F,
}

impl<F: Fn(f64) -> bool> Forms<'_, F> {
    fn of(&self, peptides: &[(u64, Peptide)]) -> Vec<Peptide> {
        let (mut forms, mut places, mut masses) = (Vec::new(), Vec::new(), Vec::new());
        for (_, peptide) in peptides {
            let sequence = peptide.sequence(self.residues);
            self.find_places(peptide, &mut places);
            masses.clear();
            for (number, channel) in self.channels.iter().enumerate() {
                let residues = sequence
                    .iter()
                    .map(|x| channel.residues[(x - b'A') as usize]);
                let mass = residues.sum::<f64>() + channel.n_terminus + channel.c_terminus + WATER;
                // Without a site for the label, all channels are one.
                if !mass.is_nan() && !masses.contains(&mass) {
                    masses.push(mass);
                    let channel = number as u8;
                    self.modify(
                        Peptide {
                            mass,
                            channel,
                            ..*peptide
                        },
                        0,
                        &places,
                        &mut forms,
                    );
                }
            }
        }
        forms
    }

    /// Positions and sites, by position.
    fn find_places(&self, peptide: &Peptide, places: &mut Vec<(usize, usize)>) {
        let sequence = peptide.sequence(self.residues);
        places.clear();
        for (number, site) in self.sites.iter().enumerate() {
            let fits = |letter: &u8| site.residue.is_none_or(|own| own == *letter);
            let (opens, closes) = (fits(&sequence[0]), fits(&sequence[sequence.len() - 1]));
            match site.place {
                Place::Anywhere => {
                    let own = (1..).zip(sequence).filter(|(_, letter)| fits(letter));
                    places.extend(own.map(|(position, _)| (position, number)));
                }
                Place::NTerminus if opens => places.push((0, number)),
                Place::CTerminus if closes => places.push((C_TERMINUS, number)),
                Place::ProteinNTerminus if opens && peptide.marks & STARTS_PROTEIN != 0 => {
                    places.push((0, number));
                }
                Place::ProteinCTerminus if closes && peptide.marks & ENDS_PROTEIN != 0 => {
                    places.push((C_TERMINUS, number));
                }
                _ => {}
            }
        }
        places.sort_unstable();
    }

    /// This form, which has `count` modifications, and all with more at the `places`.
    fn modify(
        &self,
        form: Peptide,
        count: usize,
        places: &[(usize, usize)],
        out: &mut Vec<Peptide>,
    ) {
        if (self.wanted)(form.mass) {
            out.push(form);
        }
        for &(position, site) in places.iter().filter(|_| count < self.most) {
            let more = Peptide {
                mass: form.mass + self.channels[form.channel as usize].variable[site],
                modifications: form.modifications
                    | ((position << 4 | (site + 1)) << (10 * count)) as u32,
                ..form
            };
            let later = places.partition_point(|place| place.0 <= position);
            self.modify(more, count + 1, &places[later..], out);
        }
    }
}
