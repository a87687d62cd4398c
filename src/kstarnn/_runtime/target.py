"""The CPU that Numba compiles for."""

from typing import NamedTuple

from kstarnn._runtime.numba_adapter import target_cpu


class Target(NamedTuple):
    """A CPU, in LLVM's words."""

    triple: str
    cpu: str
    features: str

    @property
    def is_arm(self) -> bool:
        """Whether it is 64-bit ARM. That always has NEON, though macOS does not list it."""
        return self.triple.startswith(("aarch64", "arm64"))

    def has(self, *features: str) -> bool:
        return {f"+{name}" for name in features} <= set(self.features.split(","))


TARGET = Target(*target_cpu())
