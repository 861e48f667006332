# %% [markdown]
# # A tour of emuinfer
#
# This notebook infers the stiffness and outlet loads of a synthetic mouse, looks at the result, and
# hands it to ArviZ. It needs the extra `arviz`. A first run compiles for up to a minute.
#
# `emuinfer init` writes a study with sample files, which you would replace with your own.

# %%
import subprocess
import sys

import arviz as az

import emuinfer

subprocess.run([sys.executable, "-m", "emuinfer", "init", "tour", "--force"], check=True)
study = emuinfer.Study.load("tour/study.toml")
result = emuinfer.infer(study, "5d", out="tour/tapered", force=True)
result

# %% [markdown]
# The verdict comes first, because it says whether the numbers can be used. Every figure of the
# report is also at hand, as a matplotlib figure.

# %%
result.plot()

# %%
result.plot("corner")

# %% [markdown]
# ## Does the taper matter?
#
# The model `4d` has none. ArviZ can compare the two, and check the fit's predictions.

# %%
straight = emuinfer.infer(study, "4d", out="tour/straight", force=True)
az.compare({"5d": result.to_arviz(), "4d": straight.to_arviz()})

# %%
az.plot_ppc(result.to_arviz(), num_pp_samples=50)

# %% [markdown]
# ## Another day
#
# A stored result loads as the same object, with no solve.

# %%
emuinfer.load("tour/tapered").posterior["f"]

# %% [markdown]
# `cohort` puts stored results side by side in physical quantities. They are usually those of
# different subjects. Here they show what leaving out the taper does.

# %%
emuinfer.cohort(["tour/tapered", "tour/straight"]).plot()
