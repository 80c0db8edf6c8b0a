site_name: patops
theme:
  font: false
nav:
  - First steps: index.md
  - Tutorial: tutorial.md
  - Gallery: gallery.md
  - From a file to an answer:
      - Your own data: own-data.md
      - The first image: first-image.md
      - Sound speed and focus: sound-speed.md
      - Oxygen saturation: unmixing.md
      - Time, motion and slices: studies.md
      - Regions and the viewer: regions.md
      - My image looks wrong: troubleshooting.md
      - Batches and clusters: batches.md
  - The library:
      - Geometry, units and conventions: conventions.md
      - Which engine and method should I use?: choosing.md
      - Solvers: solvers.md
      - In other libraries: ecosystem.md
      - Coming from k-Wave: k-wave.md
  - How it works, and how well:
      - The method: method.md
      - The paper's experiments: experiments.md
      - Accuracy: accuracy.md
      - Performance: performance.md
  - Reference:
      - Glossary: glossary.md
      - Commands and flags: flags.md
      - Formats and limits: formats.md
      - API reference: api.md
      - Architecture: architecture.md
      - Other people's scans: test-data.md
exclude_docs: |
  *.py
  docstrings.txt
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
