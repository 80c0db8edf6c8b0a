"""Workspaces as MATLAB saves them. A dict is a struct, a list an array of structs, and a tuple a cell."""

import itertools

import h5py
import numpy as np
from scipy.io import savemat


def save_v7(name, variables):
    def converted(value):
        if isinstance(value, list):
            fields = [(field, object) for field in value[0]]
            return np.array([[tuple(map(converted, each.values())) for each in value]], fields)
        if isinstance(value, tuple):
            cells = np.empty((1, len(value)), object)
            for place, item in enumerate(value):
                cells[0, place] = converted(item)
            return cells
        return {key: converted(item) for key, item in value.items()} if isinstance(value, dict) else value

    savemat(name, converted(variables))
    return name


def save_v73(name, variables):
    numbers = itertools.count()

    def references(parent, key, items):
        listed = [[write(file, f"#refs#/{next(numbers)}", item).ref] for item in items]
        return parent.create_dataset(key, data=listed, dtype=h5py.ref_dtype)

    def write(parent, key, value):
        value = value[0] if isinstance(value, list) and len(value) == 1 else value
        if isinstance(value, dict):
            item, kind = parent.create_group(key), "struct"
            for field, content in value.items():
                write(item, field, content)
        elif isinstance(value, list):
            item, kind = parent.create_group(key), "struct"
            for field in value[0]:
                references(item, field, [each[field] for each in value])
        elif isinstance(value, tuple):
            item, kind = references(parent, key, value), "cell"
        elif isinstance(value, str):
            item, kind = parent.create_dataset(key, data=[[ord(letter)] for letter in value], dtype="u2"), "char"
        else:
            item = parent.create_dataset(key, data=np.atleast_2d(value).T)
            kind = "double" if item.dtype == float else item.dtype.name
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(name, "w", userblock_size=512) as file:
        for key, value in variables.items():
            write(file, key, value)
    return name


WRITERS = {"v7": save_v7, "v7.3": save_v73}
