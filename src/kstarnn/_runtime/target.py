"""The CPU that Numba compiles for."""

from typing import NamedTuple

from llvmlite import binding
from numba import config
from numba.core import codegen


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


def _chosen() -> Target:
    cpu, features = (getattr(config, name, None) for name in ("CPU_NAME", "CPU_FEATURES"))
    return Target(
        binding.get_process_triple(),
        binding.get_host_cpu_name() if cpu is None else cpu,
        codegen.get_host_cpu_features() if features is None else features,
    )


TARGET = _chosen()
