from emuinfer.problems.noise.joint import Noise as Noise  # FORWARD
