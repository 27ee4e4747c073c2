//! From the bytes of XML files to columns and arrays.

pub mod arrays;
pub mod mzml;
pub mod numpress;
mod tags;
pub mod text_column;
pub mod xml_tables;
