"""What the CPU that Numba compiles for offers the scan: registers, and ways to multiply."""

from typing import NamedTuple

from llvmlite import binding

from kstarnn._runtime.target import TARGET, Target

SPAN = 16
"""Words that a narrow tile adds up in 16 bits before it widens the sums. A longer span widens
less often, but needs smaller codes, which let more rows through the screen."""

# LLVM turns this into `sdot` wherever that exists. ARM hosts do not list it among their features.
_BYTE_DOT = """
declare i32 @llvm.vector.reduce.add.v16i32(<16 x i32>)
define i32 @dot(<16 x i8> %a, <16 x i8> %b) {
  %x = sext <16 x i8> %a to <16 x i32>
  %y = sext <16 x i8> %b to <16 x i32>
  %products = mul <16 x i32> %x, %y
  %sum = call i32 @llvm.vector.reduce.add.v16i32(<16 x i32> %products)
  ret i32 %sum
}"""


class ByteProducts(NamedTuple):
    """An instruction that multiplies bytes, and the codes that it takes."""

    instruction: str
    top: int  # Codes lie in [-top, top].
    offset: int  # Added to a query's codes, if the instruction takes one side unsigned.
    narrow: bool = False  # Whether it gives sums of two in 16 bits, not of four in 32.


class TileShape(NamedTuple):
    """The tile that fills a CPU's registers without spilling."""

    width: int  # 32-bit lanes in a register.
    vectors: int  # Registers across a panel.
    group: int
    multiply_pairs: str | None = None  # The instruction for 16-bit codes, if the CPU has one.
    vnni: bool = False  # Whether that one accumulates too.
    bytes: ByteProducts | None = None


def shape_for(target: Target) -> TileShape:
    """Choose the tile for a CPU."""
    if target.is_arm:
        dot = ByteProducts("llvm.aarch64.neon.sdot.v4i32.v16i8", 127, 0)
        return TileShape(4, 4, 4, bytes=dot if _has_sdot(target) else None)
    if target.has("avx512bw", "avx512vnni"):
        return _with_vnni(16, 4)
    if target.has("avx512bw"):
        return TileShape(16, 4, 6, "llvm.x86.avx512.pmaddw.d.512")
    if target.has("avx2", "avxvnni"):
        return _with_vnni(8, 2)
    if target.has(
        "avx2"
    ):  # Two products of 90 and 180 stay below 2^15, where the instruction clips.
        pairs = ByteProducts("llvm.x86.avx2.pmadd.ub.sw", 90, 90, narrow=True)
        return TileShape(8, 2, 6, "llvm.x86.avx2.pmadd.wd", bytes=pairs)
    return TileShape(4, 4, 2)


def _with_vnni(width: int, vectors: int) -> TileShape:
    pairs, fours = (f"llvm.x86.avx512.{name}.{32 * width}" for name in ("vpdpwssd", "vpdpbusd"))
    return TileShape(width, vectors, 6, pairs, vnni=True, bytes=ByteProducts(fours, 127, 128))


def _has_sdot(target: Target) -> bool:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(target.triple).create_target_machine(
        target.cpu, target.features
    )
    return "sdot" in machine.emit_assembly(binding.parse_assembly(_BYTE_DOT))


TILE = shape_for(TARGET)
NARROW = TILE.bytes is not None and TILE.bytes.narrow
