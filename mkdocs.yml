site_name: patops
theme:
  font: false
nav:
  - First steps: index.md
  - Your own data: own-data.md
  - The first image: first-image.md
  - Sound speed and focus: sound-speed.md
  - Batches and clusters: batches.md
  - Geometry, units and conventions: conventions.md
  - The method: method.md
  - The paper's experiments: experiments.md
  - Solvers: solvers.md
  - SciPy, PyLops and PyTorch: ecosystem.md
  - Accuracy: accuracy.md
  - Performance: performance.md
  - Formats and limits: formats.md
  - Coming from k-Wave: k-wave.md
  - API reference: api.md
  - Architecture: architecture.md
exclude_docs: |
  *.py
  __pycache__/
validation:
  anchors: warn
markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.superfences
  - pymdownx.snippets:
      check_paths: true
  - docs.mathml:MathMl
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            merge_init_into_class: true
            filters: ["!^_"]
