site_name: posthoc
site_description: How many of the hypotheses you picked after seeing the data are real
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            filters: ["!^_"]
nav:
  - Start: index.md
  - Use:
      - analyze.md
      - bounds.md
      - effects.md
      - designs.md
      - gene-sets.md
      - rna-seq.md
      - brain-maps.md
      - pictures.md
  - Choose:
      - choosing.md
      - validity.md
      - calibration.md
      - regions.md
      - procedures.md
      - large-studies.md
      - from-r.md
  - Look up:
      - commands.md
      - library.md
      - api.md
      - input.md
      - file-format.md
      - speed.md
      - upgrading.md
  - Change:
      - architecture.md
      - development.md
