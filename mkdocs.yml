site_name: arrayrqmc
site_description: Rare events and Markov chain expectations by splitting and array-RQMC
strict: true
use_directory_urls: false  # so that site/index.html works without a server

theme:
  name: readthedocs
  highlightjs: false  # it would be loaded from the network

hooks: [docs/hooks.py]
extra_css: [style.css]
exclude_docs: |
  /*.py
  __pycache__/

nav:
  - Overview: index.md
  - tutorial.md
  - Examples:
      - examples/paper.md
      - examples/repairable-system.md
      - examples/sbml.md
      - examples/option.md
  - Guide:
      - models.md
      - continuous-time.md
      - customizing.md
      - choosing.md
      - Long runs: long-runs.md
      - Plots: plots.md
      - command-line.md
  - Reference:
      - methods.md
      - papers.md
      - limits.md
      - api.md
      - figures.md
      - bibliography.md
      - architecture.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/numpydoc_types.py]
            filters:  # leave out the hooks by which methods, samplers, sorts and points plug in
              - "!^_"
              - "!^(advice|bind|check|label|marks|outputs|plan|run_pilot|samplers_for|size)$"
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
