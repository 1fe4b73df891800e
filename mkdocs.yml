site_name: leishsim
site_dir: build/site
strict: true
use_directory_urls: false  # so that the pages also open from disk
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
watch: [leishsim, README.md]

theme:
  name: material
  font: false  # web fonts would come from another host
  features: [content.code.copy, navigation.sections, navigation.footer, toc.follow]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_options: { warn_missing_types: false, returns_multiple_items: false, returns_named_value: false }
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_symbol_type_heading: true

nav:
  - Start:
      - Overview: README.md
      - Em português: README.pt-BR.md
      - tutorial.md
      - dashboard.md
      - your-own-model.md
      - your-town.md
  - Models:
      - models.md
      - findings.md
      - controls.md
      - places.md
  - Studies:
      - comparison.md
      - fade-out.md
      - time-steps.md
      - sensitivity.md
      - transmission.md
      - case-tables.md
      - likelihood.md
      - fitting.md
      - forecasting.md
      - import.md
      - export.md
  - Reference:
      - scenario-files.md
      - commands.md
      - python.md
      - reference.md
      - methods.md
      - performance.md
  - Development:
      - architecture.md
      - CONTRIBUTING.md
