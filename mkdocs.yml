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
exclude_docs: "*.py*"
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

nav:
  - index.md
  - Tutorials:
      - tutorial.md
      - benders-tutorial.md
      - energy-tutorial.md
      - stochastic-tutorial.md
  - Guides:
      - relax.md
      - choosing.md
      - solutions.md
      - branch-and-price.md
      - paths.md
      - nonlinear.md
      - oracles.md
      - benders.md
      - stochastic.md
      - tsp.md
      - spectral.md
      - functions.md
      - constraints.md
      - nonconvex.md
      - large-duals.md
      - which-method.md
      - reports.md
      - long-runs.md
      - research.md
      - seams.md
  - Explanation:
      - concepts.md
      - method.md
      - papers.md
      - architecture.md
  - Reference:
      - api.md
      - command-line.md
      - results.md
      - input.md
      - glossary.md
      - limits.md
      - benchmarks.md
