site_name: pp_drcc
site_description: Optimal power flow under forecast errors, for pandapower
strict: true
use_directory_urls: false  # so that site/index.html can be opened without a server
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - First steps: index.md
  - Concepts: concepts.md
  - Guides:
      - tasks.md
      - reading.md
      - solving.md
      - sets.md
      - adaptive.md
      - bounds.md
      - comparing.md
      - ac.md
      - studies.md
      - horizons.md
      - hosting.md
      - plotting.md
      - command-line.md
  - Reference:
      - nets.md
      - net-files.md
      - results.md
      - estimation.md
      - examples.md
      - api.md
  - Model and benchmarks:
      - model.md
      - reliability.md
      - performance.md
      - architecture.md

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
