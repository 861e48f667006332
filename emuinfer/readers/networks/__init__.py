"""Reading networks of vessels, in the formats in which they are published.

`formats.read_network` chooses the reader, and every reader gives a `NetworkFile`.

| Format | Modules |
|---|---|
| A table with a row for each vessel | `table`, `table_columns`; `export` writes one |
| Connectivity and dimensions | `connectivity` |
| openBF | `openbf`, `plain_yaml` |
| svOneDSolver | `svonedsolver`, `svonedsolver_cards` |
| Centrelines from VMTK or SimVascular | `centrelines`, `centreline_paths`, `polydata` |

`nodes` serves all formats that list vessels between nodes, and `foreign` names the formats that are
not read.
"""
