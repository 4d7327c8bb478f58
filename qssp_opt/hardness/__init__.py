"""3D matching, its reduction to QSSP, and generators of hard instances."""

from qssp_opt.hardness.generators import generate
from qssp_opt.hardness.matching import ThreeDMatching, read_triples
from qssp_opt.hardness.reduction import recover, reduce

__all__ = ["ThreeDMatching", "generate", "read_triples", "recover", "reduce"]
