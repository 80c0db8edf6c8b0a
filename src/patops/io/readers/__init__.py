"""One format of scan a file. Each gives a `Recording`."""
