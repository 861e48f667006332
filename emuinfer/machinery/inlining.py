"""A compiler for functions that are only ever inlined, which makes no machine code of them.

numba would optimise and emit each on its own, and then again within each caller of each caller.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Unemitted(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class InlineCompiler(Compiler):
    """Give it to numba as a `pipeline_class`."""

    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.flags.no_compile = True
        self.state.library = _Unemitted(context.codegen(), function.__qualname__)
        compiled = super().compile_extra(function)
        # Callers look the function up by this and never call it, but it must be a built-in.
        entry_point = object().__sizeof__
        context.insert_user_function(entry_point, compiled.fndesc, [compiled.library])
        return compiled._replace(entry_point=entry_point)
