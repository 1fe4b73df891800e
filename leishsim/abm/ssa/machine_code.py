"""Compiles a kernel for this processor with numba's LLVM, and keeps the result on disk."""

import contextlib
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numba
import platformdirs
from numba.extending import register_jitable

from leishsim.files.atomic import replacing

# The driver allocates nothing, so it runs without reference counts, which are slow.
_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}


class MachineCode:
    """A module's functions, loaded and callable for as long as this object lives."""

    def __init__(self, module: Any) -> None:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        triple, (processor, features) = llvm.get_process_triple(), _processor()
        machine = llvm.Target.from_triple(triple).create_target_machine(
            cpu=processor, features=features, opt=3, jit=True
        )
        module.triple = triple
        source = str(module)
        identity = "\n".join([source, processor, features, llvmlite.__version__])
        path = cache_folder() / f"kernel-{hashlib.sha256(identity.encode()).hexdigest()[:32]}.bin"
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(source), machine)
        self._engine.set_object_cache(lambda _, code: _store(path, code), lambda _: _fetch(path))
        self._engine.finalize_object()

    def address(self, function: str) -> int:
        return int(self._engine.get_function_address(function))


def cache_folder() -> Path:
    return Path(os.environ.get("LEISHSIM_CACHE") or platformdirs.user_cache_dir("leishsim"))


def compiled(function: Callable[..., Any]) -> Any:
    """numba's `njit`, cached on disk wherever numba finds a folder that it can write to."""
    try:
        return numba.njit(**_OPTIONS, nogil=True, cache=True)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS, nogil=True)(function)


def inner(function: Callable[..., Any]) -> Any:
    """For what only compiled code may call. A wrapper for Python is most of the compiling."""
    return register_jitable(**_OPTIONS)(function)


def _processor() -> tuple[str, str]:
    """This machine's, unless NUMBA_CPU_NAME asks for another."""
    if numba.config.CPU_NAME:
        return numba.config.CPU_NAME, numba.config.CPU_FEATURES or ""
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list the features on every system
        return llvm.get_host_cpu_name(), ""


def _store(path: Path, code: bytes) -> None:
    with contextlib.suppress(OSError):  # no cache costs only a moment's compiling
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_bytes(hashlib.sha256(code).digest() + code)


def _fetch(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, code = stored[:32], stored[32:]
    return code if hashlib.sha256(code).digest() == checksum else None
