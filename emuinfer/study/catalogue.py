from emuinfer.study.modelling.catalogue import Catalogue as Catalogue  # FORWARD
