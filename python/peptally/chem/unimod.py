"""The modifications that proteomics commonly uses, with Unimod's names, accessions and masses.

Order matters: where a mass is written too coarsely to tell two entries apart, the earlier wins.
"""

from typing import NamedTuple


class Modification(NamedTuple):
    """A site is a residue, a terminus (`n`, `c`), or `nQ` for an N-terminus that must be Q."""

    name: str
    accession: int
    mass: float  # monoisotopic shift
    usual_sites: str
    rare_sites: str = ""

    def usual_at(self, site: str) -> bool:
        return site in self.usual_sites.split()

    def occurs_at(self, site: str) -> bool:
        return self.usual_at(site) or site in self.rare_sites.split()


ISOBARIC_TAGS = (
    Modification("TMT6plex", 737, 229.162932, "K n", "H S T"),
    Modification("TMTpro", 2016, 304.207146, "K n", "H S T"),
    Modification("iTRAQ4plex", 214, 144.102063, "K n", "C H S T Y"),
    Modification("iTRAQ8plex", 730, 304.20536, "K n", "C H S T Y"),
    Modification("TMT2plex", 738, 225.155833, "K n", "H S T"),
    Modification("TMT", 739, 224.152478, "K n", "H S T"),
    Modification("TMTpro_zero", 2017, 295.189592, "K n", "H S T"),
    Modification("shTMT", 2015, 235.176741, "K n"),
    Modification("shTMTpro", 2050, 313.231019, "K n"),
    Modification("iTRAQ4plex114", 532, 144.105918, "K n", "C Y"),
    Modification("iTRAQ4plex115", 533, 144.099599, "K n", "C Y"),
    Modification("iTRAQ8plex:13C(6)15N(2)", 731, 304.19904, "K n", "C Y"),
    Modification("iodoTMT6plex", 1342, 329.226595, "C", "D E H K"),
    Modification("iodoTMT", 1341, 324.216141, "C", "D E H K"),
    Modification("cysTMT6plex", 985, 304.177202, "C"),
    Modification("cysTMT", 984, 299.166748, "C"),
    Modification("DiLeu4plex", 1322, 145.132163, "K n", "Y"),
    Modification("DiART6plex", 1392, 217.162932, "K n", "Y"),
)

MODIFICATIONS = (
    *ISOBARIC_TAGS,
    Modification("Carbamidomethyl", 4, 57.021464, "C", "D E H K M S T U Y n"),
    Modification("Oxidation", 35, 15.994915, "M P W", "C D E F H I K L N Q R S T U V Y"),
    Modification("Acetyl", 1, 42.010565, "K n", "C H R S T Y"),
    Modification("Phospho", 21, 79.966331, "S T Y", "C D E H K R"),
    Modification("Deamidated", 7, 0.984016, "N Q R"),
    Modification("Gln->pyro-Glu", 28, -17.026549, "nQ"),
    Modification("Glu->pyro-Glu", 27, -18.010565, "nE"),
    Modification("Pyro-carbamidomethyl", 26, 39.994915, "nC"),
    Modification("Ammonia-loss", 385, -17.026549, "N nC"),
    Modification("Amidated", 2, -0.984016, "c"),
    Modification("Methylthio", 39, 45.987721, "C", "D K N n"),
    Modification("GG", 121, 114.042927, "K", "C S T n"),
    Modification("Carbamyl", 5, 43.005814, "K n", "C M R S T Y"),
    Modification("Label:13C(6)15N(2)", 259, 8.014199, "K"),
    Modification("Label:13C(6)15N(4)", 267, 10.008269, "R"),
    Modification("Label:13C(6)", 188, 6.020129, "K R L", "I"),
    Modification("Label:2H(4)", 481, 4.025107, "K", "A F U Y"),
    Modification("Label:2H(3)", 262, 3.01883, "L", "M"),
    Modification("Dimethyl", 36, 28.0313, "K R n", "N"),
    Modification("Dimethyl:2H(4)", 199, 32.056407, "K n", "R"),
    Modification("Dimethyl:2H(6)13C(2)", 330, 36.07567, "K n", "R"),
    Modification("Dimethyl:2H(4)13C(2)", 510, 34.063117, "K n", "R"),
    Modification("Dimethyl:2H(6)", 1291, 34.068961, "K n", "R"),
    Modification("Methyl", 34, 14.01565, "K R D E", "C H I L N Q S T c n"),
    Modification("Trimethyl", 37, 42.04695, "K", "R"),
    Modification("ICPL", 365, 105.021464, "K n"),
    Modification("ICPL:2H(4)", 687, 109.046571, "K n"),
    Modification("ICPL:13C(6)", 364, 111.041593, "K n"),
    Modification("ICPL:13C(6)2H(4)", 866, 115.0667, "K n"),
    Modification("Label:13C(9)", 184, 9.030193, "F Y"),
    Modification("Label:13C(5)15N(1)", 268, 6.013809, "P V M", "E"),
    Modification("Label:13C(6)15N(1)", 695, 7.017164, "L I"),
    Modification("Label:15N(4)", 897, 3.98814, "R"),
    Modification("Label:15N(1)", 994, 0.997035, "A C D E F G I L M P S T V Y"),
    Modification("Label:15N(2)", 995, 1.99407, "K N Q W"),
    Modification("Label:15N(3)", 996, 2.991105, "H"),
    Modification("Label:18O(1)", 258, 2.004246, "c", "S T Y"),
    Modification("Label:18O(2)", 193, 4.008491, "c"),
    Modification("Methyl:2H(3)13C(1)", 329, 18.037835, "K R", "n"),
    Modification("Label:13C(6)+Dimethyl", 986, 34.051429, "K"),
    Modification("Label:13C(1)2H(3)+Oxidation", 885, 20.0171, "M"),
    Modification("Label:13C(4)15N(2)+GG", 923, 120.050417, "K"),
    Modification("Acetyl:2H(3)", 56, 45.029395, "K n", "H S T Y"),
    Modification("ICAT-C", 105, 227.126991, "C"),
    Modification("ICAT-C:13C(9)", 106, 236.157185, "C"),
    Modification("Carboxymethyl", 6, 58.005479, "C", "K U W n"),
    Modification("Propionamide", 24, 71.037114, "C", "K n"),
    Modification("Nethylmaleimide", 108, 125.047679, "C"),
    Modification("NIPCAM", 17, 99.068414, "C"),
    Modification("Pyridylethyl", 31, 105.057849, "C"),
    Modification("6C-CysPAT", 2057, 221.081695, "C", "D E H K S T Y n"),
    Modification("Dicarbamidomethyl", 1290, 114.042927, "C", "H K R n"),
    Modification("Dehydrated", 23, -18.010565, "S T D", "Y"),
    Modification("Formyl", 122, 27.994915, "K n", "S T"),
    Modification("Dioxidation", 425, 31.989829, "M W C", "E F I K L P R U V Y"),
    Modification("Trioxidation", 345, 47.984744, "C", "F W Y"),
    Modification("Trp->Kynurenin", 351, 3.994915, "W"),
    Modification("Nitro", 354, 44.985078, "Y", "F W"),
    Modification("Sulfo", 40, 79.956815, "Y", "C S T"),
    Modification("Carboxy", 299, 43.989829, "E", "D K W"),
    Modification("HexNAc", 43, 203.079373, "N S T", "C"),
    Modification("Hex", 41, 162.052824, "K N", "C R S T W Y n"),
    Modification("Hex(5)HexNAc(2)", 137, 1216.422863, "N"),
    Modification("Biotin", 3, 226.077598, "K n"),
    Modification("NHS-LC-Biotin", 92, 339.161662, "K n"),
    Modification("Propionyl", 58, 56.026215, "K n", "S T"),
    Modification("Propionyl:13C(3)", 59, 59.036279, "K n"),
    Modification("Succinyl", 64, 100.016044, "K", "n"),
    Modification("Malonyl", 747, 86.000394, "K", "C S"),
    Modification("Butyryl", 1289, 70.041865, "K"),
    Modification("Crotonyl", 1363, 68.026215, "K"),
    Modification("Gluratylation", 1848, 114.031694, "K"),
    Modification("hydroxyisobutyryl", 1849, 86.036779, "K"),
    Modification("Lactylation", 2114, 72.021129, "K"),
    Modification("Benzoyl", 136, 104.026215, "K", "n"),
    Modification("Farnesyl", 44, 204.187801, "C"),
    Modification("Myristoyl", 45, 210.198366, "nG"),
    Modification("Palmitoyl", 47, 238.229666, "C", "K S T n"),
    Modification("HNE", 53, 156.11503, "C H K", "A L R"),
    Modification("Glutathione", 55, 305.068156, "C"),
    Modification("Cysteinyl", 312, 119.004099, "C"),
    Modification("Nitrosyl", 275, 28.990164, "C", "Y"),
    Modification("Dehydro", 374, -1.007825, "C"),
    Modification("Cys->Dha", 368, -33.987721, "C"),
    Modification("ADP-Ribosyl", 213, 541.06111, "E R S", "C D K N T"),
    Modification("LRGG", 535, 383.228103, "K"),
    Modification("Dethiomethyl", 526, -48.003371, "M"),
    Modification("Met-loss", 765, -131.040485, "nM"),
    Modification("Met-loss+Acetyl", 766, -89.02992, "nM"),
    Modification("Cation:Na", 30, 21.981943, "D E c"),
    Modification("Cation:K", 530, 37.955882, "D E c"),
    Modification("Iodo", 129, 125.896648, "Y", "H"),
    Modification("Delta:H(2)C(2)", 254, 26.01565, "n", "H K"),
    Modification("Pro->pyro-Glu", 359, 13.979265, "P"),
    Modification("PyridoxalPhosphate", 46, 229.014009, "K"),
    Modification("Xlink:DSS[156]", 1020, 156.078644, "K", "n"),
    Modification("Label:13C(6)15N(2)+TMT6plex", 2122, 237.177131, "K"),
    Modification("Label:13C(6)15N(2)+TMTpro", 2123, 312.221344, "K"),
)

BY_NAME = {modification.name: modification for modification in MODIFICATIONS}
