//! Numbers to text: the binary arrays of mzML and sqMass, tables, and changes to consensusXML.

pub mod multiplets;
pub mod numpress;
pub mod tsv;
pub mod xml_edits;

use libdeflater::{CompressionLvl, Compressor};

/// Deflates and spells in base64, keeping its working memory between arrays.
pub struct Packer {
    compressor: Compressor,
    deflated: Vec<u8>,
}

impl Default for Packer {
    fn default() -> Self {
        Self {
            compressor: Compressor::new(CompressionLvl::new(1).unwrap_or_default()),
            deflated: Vec::new(),
        }
    }
}

impl Packer {
    pub fn pack(&mut self, bytes: &[u8]) -> String {
        base64_simd::STANDARD.encode_to_string(self.deflate(bytes))
    }

    pub fn deflate(&mut self, bytes: &[u8]) -> &[u8] {
        let room = self.compressor.zlib_compress_bound(bytes.len());
        self.deflated.resize(room, 0);
        let size = (self.compressor.zlib_compress(bytes, &mut self.deflated))
            .expect("the buffer has the size of the library's bound");
        &self.deflated[..size]
    }
}
