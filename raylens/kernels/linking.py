"""Compiles a kernel's machine code once, together with the kernels that it calls.

Numba would optimise each of those and make machine code of it, and then do both again inside every caller,
up the whole chain of calls. Here a kernel that is called by another stays LLVM code until the outermost one
links it in. Numba has no public interface for this, which is one reason for the limit on its version.
"""

import gc
from typing import Any

from numba.core import codegen, compiler, registry
from numba.core.compiler_lock import global_compiler_lock


class _LinkOnlyLibrary(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Left to the outermost kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _LinkOnlyCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        # Numba has by now noted the flags under which it keeps its own helpers, so all kernels share those.
        state = self.state
        state.flags.no_compile = state.flags.no_cpython_wrapper = True
        state.library = _LinkOnlyLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


class _Callee(registry.CPUDispatcher):
    """A kernel as other kernels see it. It has no entry point, so its descriptor stands in as the key."""

    def add_overload(self, cres: Any) -> None:
        self.targetctx.insert_user_function(cres.fndesc, cres.fndesc, [cres.library])
        self.overloads[tuple(cres.signature.args)] = cres._replace(entry_point=cres.fndesc)


class Kernel(registry.CPUDispatcher):
    """A kernel as Python sees it."""

    def __init__(self, py_func: Any, locals: dict[str, Any], targetoptions: dict[str, Any]) -> None:
        super().__init__(py_func, locals, targetoptions)
        self._callee = _Callee(py_func, locals, targetoptions, _LinkOnlyCompiler)

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_

    def compile(self, sig: Any) -> Any:
        """The garbage collector waits meanwhile. It would go through the compiler's objects many times."""
        with global_compiler_lock:
            collecting = gc.isenabled()
            gc.disable()
            try:
                return super().compile(sig)
            finally:
                if collecting:
                    gc.enable()
