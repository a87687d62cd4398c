"""The most multiplications that this CPU can do in a second, which limits any exact search."""

import ctypes
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from llvmlite import binding

from benchmarks.common.timing import seconds
from kstarnn._runtime.target import TARGET
from kstarnn._search.scan.cpu import TILE

CHAINS = 12  # Independent sums, enough to hide the instruction's latency.
STEPS = 50_000_000


def peak_byte_rate(threads):
    """Return multiplications of bytes a second, or None on a CPU without VNNI."""
    if not TILE.vnni:
        return None
    rate = _instruction_rate(TILE.bytes.instruction, f"<{TILE.width} x i32>", threads)
    return rate * 4 * TILE.width


def peak_float_rate(threads):
    """Return multiplications of float64 a second."""
    count = TILE.width // 2
    return count * _instruction_rate(f"llvm.fmuladd.v{count}f64", f"<{count} x double>", threads)


def _loop_in_registers(name, vector):
    """Return LLVM for a loop that does nothing but one multiply-and-add instruction."""
    chains = range(CHAINS)
    lines = [f"declare {vector} @{name}({vector}, {vector}, {vector})"]
    lines += ["define void @loop(ptr %data) {", "start:", f"%x = load {vector}, ptr %data, align 1"]
    lines += [f"%start{at} = load volatile {vector}, ptr %data, align 1" for at in chains]
    lines += ["br label %body", "body:", "%step = phi i64 [0, %start], [%next, %body]"]
    lines += [f"%sum{at} = phi {vector} [%start{at}, %start], [%new{at}, %body]" for at in chains]
    lines += [
        f"%new{at} = call {vector} @{name}({vector} %sum{at}, {vector} %x, {vector} %x)"
        for at in chains
    ]
    lines += ["%next = add i64 %step, 1", f"%done = icmp eq i64 %next, {STEPS}"]
    lines += ["br i1 %done, label %end, label %body", "end:"]
    lines += [f"store volatile {vector} %new{at}, ptr %data, align 1" for at in chains]
    return "\n".join([*lines, "ret void", "}"])


def _instruction_rate(name, vector, threads):
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(TARGET.triple)
    machine = target.create_target_machine(TARGET.cpu, TARGET.features)
    module = binding.parse_assembly(_loop_in_registers(name, vector))
    engine = binding.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    loop = ctypes.CFUNCTYPE(None, ctypes.c_char_p)(engine.get_function_address("loop"))
    buffers = [ctypes.create_string_buffer(4 * TILE.width) for _ in range(threads)]

    def on_all_threads(pool):
        list(pool.map(loop, buffers))

    with ThreadPoolExecutor(threads) as pool:
        best = min(seconds(partial(on_all_threads, pool)) for _ in range(5))
    return threads * STEPS * CHAINS / best
