from emuinfer.machinery.compiler.inlining import InlineCompiler as InlineCompiler  # FORWARD
