"""A study: the network, measurements and settings of one subject.

A study file becomes an inverse problem in three steps.

1. `reading` reads the files that it names, and expands its short forms and its preset. The outcome
   is an `Inputs`, whose keys nothing changes afterwards.
2. `modelling` resolves those keys into models. A model is the listed network with one list of
   bindings, and a state is a list of overrides of them.
3. `study.Study` joins a model with the measurements, as a `Simulator` and a `Problem`.

Each part imports only those above it in this list:

- `keys`: the schema of a study file, the table of units, and bindings.
- `observations`: what was measured or could be, and how a solved beat predicts it.
- `people`: the human anatomies, their norms, and the preset `person`.
- `reading` and `modelling`: the first two steps.
- `description`: what a study holds, in the types of `description_types`.
- `study`: the public class.
- `interpretation`: what a posterior implies for the subject, and whether that is credible.
- `examples`: the synthetic studies that `emuinfer init` writes.
"""
