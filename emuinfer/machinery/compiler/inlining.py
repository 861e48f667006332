"""A numba pipeline for functions that are only ever inlined, which emits no machine code for them.

By default numba optimises and emits every function on its own, and then again within each caller
of each caller. Skipping that for the inner functions shortens the first run.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _UnemittedLibrary(JITCodeLibrary):
    """A library that keeps its LLVM code for callers to link, and skips the final two stages."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class InlineCompiler(Compiler):
    """The pipeline, to be given to numba as `pipeline_class`. Python cannot call what it makes."""

    def compile_extra(self, function: Any) -> Any:
        """Compile the function to LLVM code, and register that for its callers."""
        context = self.state.targetctx
        self.state.flags.no_compile = True
        self.state.library = _UnemittedLibrary(context.codegen(), function.__qualname__)
        compiled = super().compile_extra(function)
        # Callers look the function up by its entry point, and never call that. So any built-in
        # method will do, as long as it is unique; that of a new object is.
        entry_point = object().__sizeof__
        context.insert_user_function(entry_point, compiled.fndesc, [compiled.library])
        return compiled._replace(entry_point=entry_point)
