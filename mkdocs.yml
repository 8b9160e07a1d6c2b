site_name: gnls
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [docs/site.py]
exclude_docs: |
  site.py
  __pycache__/
not_in_nav: |
  examples/*
  datasets.md
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            allow_inspection: false
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            filters: ["!^_"]

nav:
  - Start:
      - Overview: index.md
      - install.md
      - tutorial.md
      - from-scipy.md
      - from-lmfit.md
      - failures.md
  - Tasks:
      - fitting.md
      - models.md
      - noise.md
      - parameters.md
      - data.md
      - saving.md
      - many-curves.md
      - long-curves.md
      - large-problems.md
      - methods.md
  - Reference:
      - api.md
      - reference.md
      - details.md
      - sparse.md
      - success.md
      - tracing.md
      - subproblems.md
      - format.md
  - Project:
      - performance.md
      - comparison.md
      - architecture.md
      - changelog.md
