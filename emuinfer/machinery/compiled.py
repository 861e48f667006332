from emuinfer.machinery.compiler.jit import as_bool as as_bool  # FORWARD
from emuinfer.machinery.compiler.jit import brief_kernel as brief_kernel  # FORWARD
from emuinfer.machinery.compiler.jit import compile_to_address as compile_to_address  # FORWARD
from emuinfer.machinery.compiler.jit import inner as inner  # FORWARD
from emuinfer.machinery.compiler.jit import kernel as kernel  # FORWARD
