name: patops
display_name: patops
contributions:
  commands:
    - id: patops.get_reader
      title: Open a result of patops
      python_name: patops.adapters.napari_viewer:get_reader
  readers:
    - command: patops.get_reader
      filename_patterns: ["*.h5", "*.hdf5"]
      accepts_directories: false
