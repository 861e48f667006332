"""NumPy and MATLAB files."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from emuinfer import InputError
from tests.readers import mouse
from tests.readers.human import BEAT, TIMES, assert_beat, measured


def save_matlab_73(variables):
    def store(group, name, content):
        if isinstance(content, list):
            inside = [store(file.require_group("#refs#"), text, text).ref for text in content]
            dataset, kind = group.create_dataset(name, data=[inside], dtype=h5py.ref_dtype), "cell"
        elif isinstance(content, str):
            codes = np.array([[ord(letter)] for letter in content], dtype=np.uint16)
            dataset, kind = group.create_dataset(name, data=codes), "char"
        else:
            dataset, kind = group.create_dataset(name, data=content[None]), "double"
        dataset.attrs["MATLAB_class"] = np.bytes_(kind)
        return dataset

    with h5py.File("p.mat", "w", userblock_size=512) as file:
        for name, content in variables.items():
            store(file, name, content)
    with Path("p.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_matlab_5(variables):
    savemat(
        "p.mat",
        {
            name: np.array(content, object) if isinstance(content, list) else content
            for name, content in variables.items()
        },
    )


def test_a_pickle_is_never_loaded():
    np.save("q.npy", np.array([{"flow": 1}] * 20), allow_pickle=True)
    with pytest.raises(InputError, match="plain numeric"):
        mouse.load(file="q.npy")


@pytest.mark.parametrize("store", [save_matlab_73, save_matlab_5])
def test_text_variables_describe_the_samples_and_are_none(store):
    store({"aorta": BEAT, "comment": "recorded in the supine position"})
    assert_beat(measured("p.mat"), samples=40)
    for units in ({"units": "kPa"}, {"aorta_unit": "kPa"}, {"units": ["s", "kPa"]}):
        store({"t": TIMES, "aorta": 0.133322 * BEAT, **units})
        assert_beat(measured("p.mat"), samples=40)
    for text in ({"units": "furlongs"}, {"comment": "all pressures in kPa"}):
        store({"aorta": 0.133322 * BEAT, **text})
        with pytest.raises(InputError, match=r"furlongs|mentions kPa"):
            measured("p.mat")
