from emuinfer.haemodynamics.ventricle import COLUMNS as COLUMNS  # FORWARD
