site_name: lagdual
site_description: Lagrangian relaxation and decomposition with proven bounds
site_dir: build/site
use_directory_urls: false # So that the built pages also open as files.
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: "*.py"
hooks: [docs/source_pages.py]

theme:
  name: readthedocs
  highlightjs: false # It would come from another host.
extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters:
              - "!^_"
              - "!^(start|model_at|of)$"
              # api.md lists these itself, without their constructors.
              - "!(Result|^Relaxation|^Inspection|^StochasticProgram)$"
            merge_init_into_class: true
            show_docstring_modules: false
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_toc_entry: false
            show_source: false
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }

nav:
  - index.md
  - tutorial.md
  - Relaxation:
      - relax.md
      - choosing.md
      - solutions.md
      - nonlinear.md
      - oracles.md
  - Applications:
      - benders.md
      - stochastic.md
      - tsp.md
      - spectral.md
      - functions.md
      - constraints.md
      - nonconvex.md
  - Every run:
      - input.md
      - results.md
      - reports.md
      - long-runs.md
  - Mathematics:
      - which-method.md
      - method.md
      - papers.md
      - research.md
  - Reference:
      - api.md
      - command-line.md
      - limits.md
      - benchmarks.md
      - architecture.md
