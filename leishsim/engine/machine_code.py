"""Compiles for this processor with numba and its LLVM, and keeps the result on disk.

A cached file is named after all that its code depends on, and holds a checksum. So no file is ever
out of date, machines can share a folder, and a damaged file is only compiled again.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import llvmlite.binding as llvm
import numba
import numpy as np
import platformdirs
from llvmlite import ir
from numba import types
from numba.core import caching, compiler, serialize
from numba.extending import intrinsic, register_jitable

from leishsim.files.paths import replacing, user_path
from leishsim.messages import _
from leishsim.model.errors import LeishsimError

# The driver allocates nothing, so it runs without reference counts, which are slow.
_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
COMPILING = threading.Lock()  # LLVM is not safe for several threads
Function = TypeVar("Function", bound=Callable[..., Any])


class MachineCode:
    """A module's functions, loaded and callable for as long as this object lives."""

    def __init__(self, module: Any) -> None:
        if numba.config.DISABLE_JIT:
            raise LeishsimError(
                _(
                    "This engine is compiled, and NUMBA_DISABLE_JIT turns the compiler off. "
                    "Remove that environment variable, or use `--engine mesa`."
                )
            )
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        triple, (processor, features) = llvm.get_process_triple(), _processor()
        machine = llvm.Target.from_triple(triple).create_target_machine(
            cpu=processor, features=features, opt=3, jit=True
        )
        module.triple = triple
        source = str(module)
        path = _cache_file("kernel", source, processor, features)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(source), machine)
        self._engine.set_object_cache(
            lambda _module, code: _store(path, code), lambda _module: _fetch(path)
        )
        self._engine.finalize_object()

    def address(self, function: str) -> int:
        return int(self._engine.get_function_address(function))


class _FunctionCache(caching.NullCache):  # type: ignore[misc]
    """In place of numba's, which watches one source file only, and fails on a damaged entry."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name, package = function.__name__, function.__module__.split(".")[-2:][0]
        # Read now, while they are the sources that were imported.
        folders = (Path(__file__).parents[1] / name for name in (package, "engine"))
        self._sources = [p.read_bytes() for folder in folders for p in sorted(folder.glob("*.py"))]

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if stored := _fetch(self._path(signature, context.codegen())):
            with contextlib.suppress(Exception):  # whatever went wrong, compiling mends it
                return compiler.CompileResult._rebuild(context, *pickle.loads(stored))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # addresses that hold in this process only
            _store(self._path(signature, result.codegen), serialize.dumps(result._reduce()))

    def _path(self, signature: Any, codegen: Any) -> Path:
        settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
        versions = sys.version, numba.__version__, np.__version__
        processor = codegen.magic_tuple()
        return _cache_file(self._name, self._sources, signature, processor, versions, settings)


def compiled(function: Callable[..., Any]) -> Any:
    """numba's `njit`, cached on disk. It may use constants from its own package and `engine`."""
    dispatcher = numba.njit(**_OPTIONS, nogil=True)(function)
    dispatcher._cache = _FunctionCache(function)
    return dispatcher


def inner(function: Function) -> Function:
    """For what only compiled code may call. A wrapper for Python is most of the compiling."""
    register_jitable(**_OPTIONS, no_cpython_wrapper=True)(function)
    return function


def inlined(function: Function) -> Function:
    """As `inner`, for a short function in a hot loop."""
    register_jitable(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)(function)
    return function


def _processor() -> tuple[str, str]:
    """This machine's, unless NUMBA_CPU_NAME asks for another."""
    if numba.config.CPU_NAME:
        return numba.config.CPU_NAME, numba.config.CPU_FEATURES or ""
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list the features on every system
        return llvm.get_host_cpu_name(), ""


def _cache_file(kind: str, *depends_on: object) -> Path:
    folder = os.environ.get("LEISHSIM_CACHE") or platformdirs.user_cache_dir("leishsim")
    key = hashlib.sha256(repr([*depends_on, llvmlite.__version__]).encode()).hexdigest()
    return user_path(folder) / f"{kind}-{key[:32]}.bin"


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


@intrinsic  # type: ignore[untyped-decorator]
def call_kernel(_typing: Any, address: Any, work: Any) -> Any:
    """Call one of the kernel's functions on the workspace."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        rows = context.make_array(work)(context, builder, args[1]).data
        function = ir.FunctionType(ir.VoidType(), [rows.type])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), [rows])

    return types.void(address, work), emit
