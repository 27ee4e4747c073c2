"""Assay libraries in TraML, the PSI's format for transition lists."""

from collections import defaultdict
from pathlib import Path

import polars as pl

from peptally.chem.notation import insert_modifications
from peptally.chem.unimod import accessions
from peptally.io.libraries.rows import (
    FRAGMENT_ROWS,
    PRECURSOR_ROWS,
    LibraryRows,
    Problems,
    starts_of_runs,
)
from peptally.io.text.xml_tables import Element, read_xml_tables
from peptally.model.schemas import conformed

_ION_TYPES = {
    "MS:1001229": "a",
    "MS:1001224": "b",
    "MS:1001231": "c",
    "MS:1001228": "x",
    "MS:1001220": "y",
    "MS:1001230": "z",
}
_TERMS = {
    "mz": ["MS:1000827", "MS:1000040"],
    "charge": ["MS:1000041"],
    "intensity": ["MS:1001226"],
    "ordinal": ["MS:1000903"],
    "rt": ["MS:1000895", "MS:1000896", "MS:1000897", "MS:1000902", "MS:1002005"],
    "mobility": ["MS:1002476"],
    "group_label": ["MS:1000893"],
    "formula": ["MS:1000866"],
    "smiles": ["MS:1000868"],
    "decoy": ["MS:1002008"],
    "ion_type": list(_ION_TYPES),
}
_ACCESSIONS = pl.Enum([accession for some in _TERMS.values() for accession in some])
_FIELD_OF_ACCESSION = pl.Series(
    [index for index, some in enumerate(_TERMS.values()) for _ in some], dtype=pl.Int8
)
_USER_PARAMS = {
    "annotation": "annotation",
    "detecting": "detecting_transition",
    "identifying": "identifying_transition",
    "quantifying": "quantifying_transition",
    "peptidoforms": "Peptidoforms",
    "gene": "GeneName",
    "compound": "CompoundName",
    "adducts": "Adducts",
}
_KINDS = {**PRECURSOR_ROWS, **FRAGMENT_ROWS}
_FLAGS = {"true": True, "1": True, "false": False, "0": False}
_MINUTE = "UO:0000031"


class _Params:
    """The parameters that matter, typed batch by batch: as text they would fill the memory."""

    def __init__(self, problems: Problems) -> None:
        self._problems = problems
        self._batches: dict[str, list[pl.DataFrame]] = defaultdict(list)

    def take_terms(self, batch: pl.DataFrame) -> pl.DataFrame:
        accession = pl.col("accession")
        meanings = {"ion_type": accession.replace(_ION_TYPES), "decoy": pl.lit("true")}
        codes = batch["accession"].cast(_ACCESSIONS, strict=False).to_physical()
        fields = _FIELD_OF_ACCESSION.gather(codes).fill_null(-1)
        for index, field in enumerate(_TERMS):
            rows = batch.filter(fields == index)
            if rows.height or field not in self._batches:
                self._keep(field, rows.with_columns(value=meanings.get(field, pl.col("value"))))
        unimod = batch["parent", "accession"].filter(batch["accession"].str.starts_with("UNIMOD:"))
        self._batches["unimod"].append(unimod.select("parent", unimod=accession + ""))
        return batch.clear()

    def take_user_params(self, batch: pl.DataFrame) -> pl.DataFrame:
        for field, name in _USER_PARAMS.items():
            rows = batch.filter(batch["name"] == name)
            if rows.height or field not in self._batches:
                self._keep(field, rows)
        return batch.clear()

    def of(self, elements: pl.DataFrame, *fields: str) -> pl.DataFrame:
        """The elements, each with its first value of these fields."""
        return elements.with_columns(
            _first_children(elements, pl.concat(self._batches[field]))[field] for field in fields
        )

    def _keep(self, field: str, rows: pl.DataFrame) -> None:
        kind, text = _KINDS[field], pl.col("value").str.strip_chars()
        if kind == pl.Boolean:
            value = text.str.to_lowercase().replace_strict(_FLAGS, default=None, return_dtype=kind)
        else:
            value = pl.when(text != "").then(text).cast(kind, strict=False)
        if field == "rt":
            value *= pl.when(pl.col("unitAccession") == _MINUTE).then(60).otherwise(1)
        rows = rows.with_columns(value.alias(field))
        if rows[field].has_nulls():
            wanted = "true or false" if kind == pl.Boolean else "a plain number"
            self._problems.add(
                rows.filter(pl.col(field).is_null(), ~text.is_in(["", "NA"])),
                f"'{{value}}' is not a valid value for {field}. Write {wanted}.",
            )
        # Text is copied, since it would keep alive the buffers of the whole batch.
        values = rows[field] + "" if kind == pl.String else rows[field]
        self._batches[field].append(pl.DataFrame([rows["parent"], values]))


def read_traml_rows(path: Path) -> LibraryRows:
    problems = Problems(path)
    params = _Params(problems)
    tables = read_xml_tables(path, _elements(params))
    transitions = _transitions(tables, params, problems)
    analytes = pl.concat(
        [_peptides(tables, params, problems), _compounds(tables["Compound"], params)]
    )
    del tables, params  # as large as the library itself
    problems.add(
        analytes.filter(~pl.col("id").is_first_distinct()),
        "the ID '{id}' was used before. Give each peptide and compound an ID of its own.",
    )
    linked = transitions["ref"].is_in(analytes["id"].implode()).fill_null(False)
    if not linked.all():
        problems.add(
            transitions.filter(~linked),
            "the transition '{id}' refers to no peptide or compound of this file. Correct its "
            "peptideRef or compoundRef.",
        )
        transitions = transitions.filter(linked)
    stated = transitions.select(id="ref", mz="precursor_mz", stated_charge="precursor_charge")
    starts = starts_of_runs(stated)
    precursors = (
        stated.with_columns(transitions["line"])
        .filter(starts)
        .join(analytes.drop("mz", "line").unique("id"), on="id", how="left", maintain_order="left")
        .with_columns(pl.coalesce("charge", "stated_charge"))
    )
    fragments = transitions.with_columns(precursor=starts.cum_sum() - 1)
    return LibraryRows(
        conformed(precursors, PRECURSOR_ROWS), conformed(fragments, FRAGMENT_ROWS), problems
    )


def _elements(params: _Params) -> dict[str, Element]:
    def with_one_reference(batch: pl.DataFrame) -> pl.DataFrame:
        return batch.select("node", "line", "id", ref=pl.coalesce("peptideRef", "compoundRef"))

    bare = Element(slim=lambda batch: batch.drop("line"))
    return {
        "Peptide": Element(["id", "sequence"]),
        "Compound": Element(["id"]),
        "ProteinRef": Element(["ref"]),
        "Modification": Element(["location", "monoisotopicMassDelta"]),
        "Transition": Element(["id", "peptideRef", "compoundRef"], slim=with_one_reference),
        "Precursor": bare,
        "Product": bare,
        # Kept so that their parameters are not taken for those of the enclosing element.
        "IntermediateProduct": bare,
        "Prediction": bare,
        "Evidence": bare,
        "cvParam": Element(["accession", "value", "unitAccession"], slim=params.take_terms),
        "userParam": Element(
            ["name", "value"], only=("name", [*_USER_PARAMS.values()]), slim=params.take_user_params
        ),
    }


def _first_children(elements: pl.DataFrame, children: pl.DataFrame) -> pl.DataFrame:
    """One row per element: its first child, or nulls."""
    if not children["parent"].is_sorted():
        children = children.sort("parent", maintain_order=True)
    if children.is_empty() or elements.is_empty():
        return children.clear(elements.height)
    parents, nodes = children["parent"].rechunk(), elements["node"]
    rows = parents.search_sorted(nodes, side="left").clip(upper_bound=children.height - 1)
    return children[rows.set(parents.gather(rows).ne_missing(nodes), None)]


def _transitions(
    tables: dict[str, pl.DataFrame], params: _Params, problems: Problems
) -> pl.DataFrame:
    own = ("intensity", "decoy", "annotation", "detecting", "identifying", "quantifying")
    transitions = params.of(tables["Transition"], *own, "peptidoforms")
    problems.add(transitions.filter(pl.col("id").is_null()), "a transition has no id. Add one.")
    precursor = params.of(_first_children(transitions, tables["Precursor"]), "mz", "charge")
    product = params.of(
        _first_children(transitions, tables["Product"]), "mz", "charge", "ion_type", "ordinal"
    )
    return transitions.hstack(product.drop("node", "parent")).with_columns(
        precursor_mz=precursor["mz"], precursor_charge=precursor["charge"]
    )


def _peptides(tables: dict[str, pl.DataFrame], params: _Params, problems: Problems) -> pl.DataFrame:
    peptides = params.of(tables["Peptide"], "charge", "rt", "mobility", "group_label", "gene")
    references = tables["ProteinRef"].group_by("parent").agg(proteins="ref")
    proteins = _first_children(peptides, references)["proteins"].list.join(";")
    sites = _sites(params.of(tables["Modification"], "unimod"), peptides, problems)
    modified = insert_modifications(peptides["sequence"], sites).replace("", None)
    peptides = peptides.with_columns(
        proteins, pl.col("sequence").replace("", None), modified=modified
    )
    return conformed(peptides, PRECURSOR_ROWS)


def _sites(modifications: pl.DataFrame, peptides: pl.DataFrame, problems: Problems) -> pl.DataFrame:
    """A modification goes by its Unimod term or, if that is not known, by its mass."""
    owners = peptides.select(parent="node", sequence="sequence").with_row_index("row")
    delta = pl.col("monoisotopicMassDelta").str.strip_chars().cast(pl.Float64, strict=False)
    signed = pl.when(delta >= 0).then(pl.lit("+")).otherwise(pl.lit("")) + delta.cast(pl.String)
    known = pl.when(pl.col("unimod").is_in(accessions())).then("unimod")
    sites = modifications.join(owners, on="parent", maintain_order="left").with_columns(
        position=pl.col("location").str.strip_chars().cast(pl.Int32, strict=False),
        label=pl.coalesce(known, signed, "unimod", pl.lit("unknown")),
    )
    inside = pl.col("position").is_between(0, pl.col("sequence").str.len_chars() + 1)
    problems.add(
        sites.filter(~inside.fill_null(False)),
        "{sequence} has no location {location} for a modification. Count residues from 1, with "
        "0 for the N-terminus.",
    )
    return sites.filter(inside)


def _compounds(elements: pl.DataFrame, params: _Params) -> pl.DataFrame:
    fields = ("charge", "rt", "mobility", "compound", "formula", "smiles", "adducts")
    compounds = params.of(elements, *fields).with_columns(pl.coalesce("compound", "id"))
    return conformed(compounds, PRECURSOR_ROWS)
