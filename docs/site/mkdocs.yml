# Zensical's settings. build.py copies them to out/manual, and paths are relative to that folder.
site_name: drobas
site_description: Distributionally robust decisions with Bayesian ambiguity sets
docs_dir: pages
site_dir: site
# So that the site opens from the disk, with no server.
use_directory_urls: false

nav:
  - Home: README.md
  - Tutorial: docs/tutorial.md
  - docs/development.md
  - Your data:
      - docs/order.md
      - docs/forecasting.md
      - docs/portfolio.md
      - docs/files.md
      - docs/output.md
  - Python:
      - docs/interface.md
      - docs/costs.md
      - docs/methods.md
      - docs/algorithms.md
      - docs/extending.md
  - Research:
      - docs/reproduce.md
      - docs/studies.md
      - docs/benchmarks.md
      - docs/performance.md
      - results/README.md
  - API reference:
      - reference/solving.md
      - reference/models.md
      - reference/problems.md
      - reference/orders-and-portfolios.md
      - reference/studies-and-comparisons.md
      - reference/plots.md
      - reference/errors.md

validation:
  invalid_links: true
  invalid_link_anchors: true

theme:
  font: false
  features: [content.code.copy, navigation.sections]
extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # The anchors of a git host, which keep letters such as ε.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../../src]
          options:
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true
