site_name: msso-fast
theme: readthedocs
nav:
  - index.md
  - install.md
  - Tutorials:
      - tutorials/pulse.md
      - tutorials/control.md
      - tutorials/spin-echo.md
      - tutorials/image.md
  - pulses.md
  - scanner.md
  - raw-data.md
  - reconstruction.md
  - solvers.md
  - conventions.md
  - files.md
  - batches.md
  - equivalents.md
  - benchmarks.md
  - papers.md
  - api.md
  - For contributors:
      - architecture.md
      - kernels.md
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            show_root_heading: true
            show_source: false
            heading_level: 3
            docstring_options:
              warn_unknown_params: false
